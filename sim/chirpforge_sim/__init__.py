"""Private. The cocotb bench and its runner. They take a folder of Verilog and a file of vectors.

Each build carries a copy of this package, so its imports are relative.
"""
