"""Private. Runs the FPGA tools: Yosys for synthesis, and nextpnr for placing and routing."""
