"""Private. The core in MyHDL, one stage a file. The blocks take plain integers and tables.

Each build carries a copy of this package, so its imports are relative. A process's docstring
becomes a comment in the Verilog.

MyHDL converts some signed arithmetic wrongly, in silence. The blocks therefore shift only whole
signals, never sums or products, never divide, and hold no constant of 2**30 or more.
"""
