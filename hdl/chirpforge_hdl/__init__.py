"""This private package describes the core in MyHDL, with one stage in each file.

A stage's file holds its logic, and a function that declares its memories, multipliers and cycle
counts. core.py lists and wires the stages, and totals.py adds up what they declare.

The source also supplies the names and comments of the generated Verilog:

- A named integer that a process uses becomes a localparam.
- A comment above a paragraph of declarations heads the same group in the Verilog, and a comment at
  the end of a line stays on that line. emit/verilog/formats.py defines phrases like "SNR format".
- Docstrings become comments. In a shared block's docstring, an argument in backquotes is replaced
  by the signal or number that was passed.

Each build carries a copy of this package, so its imports are relative. Users may convert that copy
with MyHDL's own writer, which gets some signed arithmetic wrong without warning. The blocks
therefore shift only whole signals, never divide, and keep constants of 2**30 or more out of signed
arithmetic.

A register may power up with any value, and reset may last a single cycle. One that has no reset
must not reach an output, a counter or a table until it has been written.
"""
