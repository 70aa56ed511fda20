"""Private. Designs the causal filters that make a detector's noise white."""
