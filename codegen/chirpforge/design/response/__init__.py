"""Private. Computes how a chain of filters responds to a template, and scores the match."""
