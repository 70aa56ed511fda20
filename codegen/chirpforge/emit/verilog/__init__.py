"""Private. Generates the Verilog, by converting the MyHDL stages."""
