// The rules of AXI4-Stream and AXI4-Lite that the core's outputs must keep, whatever its inputs do.
// Reset comes in the first clock, and at any time after. Every register starts with any value.
module handshakes (
    input wire clk, any_rst, pps,
    input wire [`INPUT_BITS-1:0] s_axis_tdata,
    input wire s_axis_tuser, s_axis_tvalid, m_axis_tready,
    input wire [7:0] s_axil_awaddr, s_axil_araddr,
    input wire [31:0] s_axil_wdata,
    input wire [3:0] s_axil_wstrb,
    input wire s_axil_awvalid, s_axil_wvalid, s_axil_bready, s_axil_arvalid, s_axil_rready,
    output wire broken
);

wire [`OUTPUT_BITS-1:0] m_axis_tdata;
wire [31:0] s_axil_rdata;
wire [1:0] s_axil_bresp, s_axil_rresp;
wire s_axis_tready, m_axis_tvalid, m_axis_tlast, irq, saturated;
wire s_axil_awready, s_axil_wready, s_axil_bvalid, s_axil_arready, s_axil_rvalid;

reg started = 0;
wire rst = any_rst || !started;

`TOP core (.*);

// An offer that is not taken stays as it is.
wire [`OUTPUT_BITS+1:0] snr = {m_axis_tvalid, m_axis_tlast, m_axis_tdata};
wire [34:0] read = {s_axil_rvalid, s_axil_rresp, s_axil_rdata};
wire [2:0] written = {s_axil_bvalid, s_axil_bresp};
reg [`OUTPUT_BITS+1:0] last_snr;
reg [34:0] last_read;
reg [2:0] last_written;
reg snr_waits = 0, read_waits = 0, written_waits = 0, was_reset = 0;

// A packet has a word for each template, and there is one for every DECIMATION samples taken.
// `owed` is the samples taken, less those that finished packets stand for.
reg [$clog2(`TEMPLATES):0] words = 0;
reg signed [4:0] owed = 0;
wire taken = s_axis_tvalid && s_axis_tready;
wire sent = m_axis_tvalid && m_axis_tready;

always @(posedge clk) begin
    started <= 1;
    was_reset <= rst;
    {last_snr, last_read, last_written} <= {snr, read, written};
    snr_waits <= !rst && m_axis_tvalid && !m_axis_tready;
    read_waits <= !rst && s_axil_rvalid && !s_axil_rready;
    written_waits <= !rst && s_axil_bvalid && !s_axil_bready;
    if (rst) begin
        words <= 0;
        owed <= 0;
    end else begin
        if (sent) words <= m_axis_tlast ? 0 : words + 1;
        owed <= owed + taken - (sent && m_axis_tlast ? `DECIMATION : 0);
    end
end

assign broken = started && (
       (snr_waits && snr != last_snr)
    || (read_waits && read != last_read)
    || (written_waits && written != last_written)
    || (was_reset && (m_axis_tvalid || s_axil_rvalid || s_axil_bvalid))
    || (m_axis_tvalid && m_axis_tlast != (words == `TEMPLATES - 1))
    || (m_axis_tvalid && owed < 1)  // a packet before its sample
    || owed > `MOST_OWED  // more samples than the core can hold, so one was lost
);

endmodule
