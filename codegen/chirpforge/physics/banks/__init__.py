"""Private. Places templates over a range of masses, and checks that they cover it."""
