"""Limits the number of templates that are placed."""

from chirpforge.errors import InputError

MAX_TEMPLATES = 200_000


def check_size(count: float, has_spins: bool = False) -> None:
    """Refuse ranges that need `count` templates, if that is over the limit."""
    if count <= MAX_TEMPLATES:
        return
    keys, narrow = "bank.mass_range needs", "it"
    if has_spins:
        keys, narrow = "bank.mass_range and bank.spin_range need", "them"
    raise InputError(
        f"{keys} some {count:,.0f} templates or more, and the limit is {MAX_TEMPLATES:,}: "
        f"narrow {narrow}, lower bank.min_match, or raise detector.f_low"
    )
