"""Private. Turns floating-point chains into the integers, word lengths and shifts of a core."""
