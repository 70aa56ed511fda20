"""Private. Fits a chain of one-pole filters to one template."""
