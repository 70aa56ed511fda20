"""Private. Whole jobs: designing, compiling, simulating and filtering."""
