"""Private. From a blueprint to the text of the generated files."""
