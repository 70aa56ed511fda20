"""Former names, kept until their callers have moved."""

from chirpforge.hardware.conditioner import in_lanes
from chirpforge.hardware.triggers import phase_tap_table, trigger_config

triggers_shape = trigger_config
__all__ = ["in_lanes", "phase_tap_table", "triggers_shape"]
