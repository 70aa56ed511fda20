"""Taking a whole source of strain through a pipeline, and deciding what survives a failure."""

import contextlib
import itertools
from collections.abc import Sequence

import numpy as np

from chirpforge.errors import InputError
from chirpforge.io.strain import Strain
from chirpforge.runtime.pipeline import Pipeline
from chirpforge.runtime.sinks import Sink

_MAX_BLOCK_SECONDS = 3600


def filter_source(
    source: Strain, block_seconds: float, pipeline: Pipeline, sinks: Sequence[Sink]
) -> None:
    """Filter the source to its end. The sinks are opened in order, and finished in reverse.

    A failure abandons the outputs. Live strain cannot be read again, so if it is interrupted or
    turns out to be damaged, the outputs are finished before the error is raised.
    """
    block_samples = round(min(block_seconds, _MAX_BLOCK_SECONDS) * source.sample_rate)
    blocks = source.blocks(max(1, block_samples))
    # Reading comes first, so that an empty input fails before it can replace an earlier output.
    blocks = itertools.chain([next(blocks, np.zeros(0))], blocks)
    interruption = None
    with contextlib.ExitStack() as stack:
        receivers = [stack.enter_context(sink.opened(pipeline)) for sink in sinks]
        outputs = stack.enter_context(contextlib.closing(pipeline.outputs(blocks)))
        has_output = False
        try:
            for block in outputs:
                for receive in receivers:
                    receive(block)
                has_output = pipeline.output_samples > 0
        except (KeyboardInterrupt, InputError) as error:
            if not (pipeline.origin.is_live and has_output):
                raise
            interruption = error
        else:
            pipeline.check_complete()
    pipeline.monitor.warn_of_totals()
    if interruption:
        raise interruption
