"""Private. Turns a spec into a design, retunes a design, and gathers the files of a build."""
