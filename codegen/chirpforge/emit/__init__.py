"""Private. From a design to the text of the generated files."""
