"""Private. The pipeline that takes strain to triggers, under both `run` and `Stream`."""
