"""Former names, kept until their callers have moved."""

from .config import GAIN_BITS, QUEUED_TRIGGERS

__all__ = ["GAIN_BITS", "QUEUED_TRIGGERS"]
