"""The AXI4-Lite port, with its registers and counters."""
