"""Private. Generates the C: the plain engine and the vector engines."""
