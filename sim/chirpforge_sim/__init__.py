"""Private. The cocotb bench and its runner. They take a folder of Verilog and a file of vectors.

- `runner` compiles the Verilog and starts the simulator, which `tools` finds.
- `bench` holds the cocotb tests, and `vectors` defines the file that they read.
- `driver` drives the sample streams, and `checks` compares the output stream with the models.
- `processor` drives the register bus, and `control` checks the registers and triggers.
- `power_up` chooses the registers' first values, and `resets` checks that none of them matters.

Each build carries a copy of this package, so its imports are relative.
"""
