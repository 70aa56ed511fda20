"""Private. From floating-point chains to integers."""
