"""Private. What Chirpforge stores and reads back: design.h5 and the build folder."""
