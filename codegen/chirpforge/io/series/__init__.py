"""Private. A reader for each form of strain file. Each gives the `Series` that a file holds."""
