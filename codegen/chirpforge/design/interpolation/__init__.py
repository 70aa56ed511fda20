"""Private. Makes a whole bank of templates from a few chains."""
