"""Private. Plans the hardware: its lanes, its tables, and the resources that it needs."""
