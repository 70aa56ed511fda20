"""The pipeline that takes strain to triggers, under both `run` and `Stream`.

`pipeline.Pipeline` takes each block of strain through these steps:

1. `inputs` checks it.
2. An engine from `chirpforge.engines` filters it.
3. `monitor` counts its live time, with `live_time` and `filling`. It finds `episodes` of trouble,
   with `noise_meter` and `trigger_rate`, and `episode_log` warns of them, as `messages` words it.
4. `triggers` turns what the engine found into trigger records, at the times of `timeline`.

`Stream` hands each result to its caller. For `run`, `driver` hands it to the outputs in `sinks`
and `trigger_sink`, and `stop_signals` keeps a signal from cutting a write short.
"""
