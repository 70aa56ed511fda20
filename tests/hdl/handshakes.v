// These are properties of the stages that face the core's ports. Each top module raises `broken` if
// one fails. Its inputs are free, registers start with any value, and reset comes in the first cycle
// and at any later time. The test defines the widths.

module first_reset (input wire clk, any_rst, output wire rst, output reg started = 0);
    assign rst = any_rst || !started;
    always @(posedge clk) started <= 1;
endmodule

// Once valid is high, it and the data hold until ready is high. Valid is low after reset.
module valid_rule #(parameter BITS = 1) (
    input wire clk, rst, valid, ready,
    input wire [BITS-1:0] data,
    output wire broken
);
    reg waits = 0, was_reset = 0;
    reg [BITS-1:0] held_data;
    always @(posedge clk) {waits, was_reset, held_data} <= {!rst && valid && !ready, rst, data};
    assign broken = (waits && (!valid || data != held_data)) || (was_reset && valid);
endmodule

// Words leave in order, and none is lost or invented. `pick` chooses one to follow.
module order_rule #(parameter BITS = 1, CAPACITY = 1) (
    input wire clk, rst, pick, enters, leaves,
    input wire [BITS-1:0] entering, leaving,
    output wire broken
);
    reg [3:0] held = 0, ahead = 0;
    reg following = 0;
    reg [BITS-1:0] picked;
    always @(posedge clk) begin
        held <= rst ? 0 : held + enters - leaves;
        if (rst) following <= 0;
        else if (following && leaves) {following, ahead} <= {ahead != 0, ahead - 4'd1};
        else if (!following && enters && pick) {following, ahead, picked} <= {1'b1, held - leaves, entering};
    end
    assign broken = held > CAPACITY || (leaves && (held == 0 || (following && ahead == 0 && leaving != picked)));
endmodule

// This checks the input queue, the sequencer and the sender. The stand-ins for the stages between
// them take any length of time. They answer `decimate` with `sums_done`, and `interpolate` with a
// word for each template, then `snr_done`, then `packet_done`.
module streams (
    input wire clk, any_rst, cleared, steps, pick_sample, pick_word, white_tvalid, m_axis_tready,
    input wire [15:0] white_tdata,
    input wire [`SNR_BITS-1:0] snr_re, snr_im,
    output wire broken
);
    localparam FIELD = (`SNR_BITS + 7) / 8 * 8;
    wire rst, started, white_tready, queued_tvalid, queued_tready, decimate, interpolate;
    wire m_axis_tvalid, m_axis_tlast;
    wire [15:0] queued_tdata, input_sample;
    wire [2*FIELD-1:0] m_axis_tdata;
    first_reset reset (.*);

    reg filtering = 0, combining = 0, searching = 0;
    reg [3:0] made = 0, sent = 0;
    wire sums_done = filtering && steps;
    wire snr_valid = combining && steps && made != `TEMPLATES;
    wire snr_done = combining && steps && made == `TEMPLATES;
    wire packet_done = searching && steps;
    wire word_leaves = m_axis_tvalid && m_axis_tready;
    always @(posedge clk) begin
        filtering <= !rst && (decimate || (filtering && !sums_done));
        combining <= !rst && (interpolate || (combining && !snr_done));
        searching <= !rst && (snr_done || (searching && !packet_done));
        made <= rst || snr_done ? 0 : made + snr_valid;
        sent <= rst || (word_leaves && m_axis_tlast) ? 0 : sent + word_leaves;
    end

    small_input_queue queue (.*);
    small_sequencer sequencer (
        .white_tdata(queued_tdata), .white_tvalid(queued_tvalid), .white_tready(queued_tready),
        .decimator_ready(cleared), .sums_ready(cleared), .interpolator_ready(cleared),
        .saturated_in(1'b0), .saturated_out(), .count(), .deepest(), .fresh(), .*
    );
    small_sender sender (.*);

    wire [2:0] faults;
    valid_rule #(2 * FIELD + 1) holds (
        clk, rst, m_axis_tvalid, m_axis_tready, {m_axis_tlast, m_axis_tdata}, faults[0]
    );
    order_rule #(16, `PERIOD + 1) samples (
        clk, rst, pick_sample, white_tvalid && white_tready, decimate, white_tdata, input_sample,
        faults[1]
    );
    order_rule #(2 * `SNR_BITS, `TEMPLATES) words (
        clk, rst, pick_word, snr_valid, word_leaves, {snr_im, snr_re},
        {m_axis_tdata[FIELD+:`SNR_BITS], m_axis_tdata[0+:`SNR_BITS]}, faults[2]
    );
    assign broken = started && (|faults || (m_axis_tvalid && m_axis_tlast != (sent == `TEMPLATES - 1)));
endmodule

// The conditioner gives one whitened sample for each that it accepts, whatever its filters compute.
module conditioner (
    input wire clk, any_rst, rings_cleared, s_axis_tvalid, s_axis_tuser, white_tready,
    input wire [31:0] s_axis_tdata,
    output wire broken
);
    wire rst, started, s_axis_tready, white_tvalid;
    wire [15:0] white_tdata;
    wire [1:0] faults;
    first_reset reset (.*);
    small_gate gate (
        .clk, .rst, .s_axis_tdata, .s_axis_tuser, .s_axis_tvalid, .s_axis_tready, .rings_cleared,
        .white_tdata, .white_tvalid, .white_tready
    );
    valid_rule #(16) holds (clk, rst, white_tvalid, white_tready, white_tdata, faults[0]);
    order_rule samples (
        clk, rst, 1'b0, s_axis_tvalid && s_axis_tready, white_tvalid && white_tready, 1'b0, 1'b0,
        faults[1]
    );
    assign broken = started && |faults;
endmodule

// Responses on the bus hold until they are accepted, whatever the registers contain.
module answers (
    input wire clk, any_rst, s_axil_awvalid, s_axil_wvalid, s_axil_bready, s_axil_arvalid, s_axil_rready,
    output wire broken
);
    wire rst, started, s_axil_bvalid, s_axil_rvalid;
    wire [1:0] s_axil_bresp, s_axil_rresp, faults;
    wire [31:0] s_axil_rdata;
    first_reset reset (.*);
    small_bus bus (
        .clk, .rst, .s_axil_awvalid, .s_axil_wvalid, .s_axil_bresp, .s_axil_bvalid, .s_axil_bready,
        .s_axil_arvalid, .s_axil_rdata, .s_axil_rresp, .s_axil_rvalid, .s_axil_rready
    );
    valid_rule #(2) written (clk, rst, s_axil_bvalid, s_axil_bready, s_axil_bresp, faults[0]);
    valid_rule #(34) read (clk, rst, s_axil_rvalid, s_axil_rready, {s_axil_rresp, s_axil_rdata}, faults[1]);
    assign broken = started && |faults;
endmodule
