"""Private. Jinja templates and preset specs. Templates arrange; Python decides."""
