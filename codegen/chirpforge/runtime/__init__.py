"""The pipeline that takes strain to triggers, under both `run` and `Stream`.

`pipeline.Pipeline` takes each block of strain through these steps:

1. `inputs` checks it.
2. An engine from `chirpforge.engines` filters it.
3. `monitor` observes it, with `live_time` and `noise_meter`, and gives the warnings.
4. `triggers` turns what the engine found into trigger records, at the times of `timeline`.

`Stream` hands each result to its caller. For `run`, `driver` hands it to the outputs in `sinks`
and `trigger_sink`, and `stop_signals` keeps a signal from cutting a write short.
"""
