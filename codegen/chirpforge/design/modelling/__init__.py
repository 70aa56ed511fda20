"""Private. Designs a large bank, whose terms come from a small model for each chain.

A family is the templates that one chain serves, and its head is the one that the chain fits.

- `head` fits the chain.
- `response` estimates, cheaply, the signal and the noise that each member gets from the chain.
- `forms` fits the model to the members' best terms.
- `bounds` scores a few members exactly, and bounds the others' matches from them.
- `family` takes one family through those steps, and gives it a screen.
- `bank` chooses the families, and joins them.
"""
