"""Private. The numpy models that the Verilog and the C are held to."""
