"""Takes a whole source of strain through a pipeline, and decides what survives a failure."""

import contextlib
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace

from chirpforge.arrays import Reals
from chirpforge.errors import is_disk_full
from chirpforge.io.strain import Strain
from chirpforge.runtime.pipeline import OutputBlock, Pipeline
from chirpforge.runtime.sinks import Receiver, Sink
from chirpforge.runtime.stop_signals import HeldSignals

_MAX_BLOCK_SECONDS = 3600


def filter_source(
    source: Strain, block_seconds: float, pipeline: Pipeline, sinks: Sequence[Sink]
) -> None:
    """Filter the source to its end, and give each block of output to the sinks.

    The sinks are opened at the first output, so a run that fails sooner touches no file. After a
    failure, a sink that `survives_failure` keeps what it has, and is closed last. The others are
    abandoned, unless the strain is live and so cannot be read again. On a full disk they are
    abandoned even then, which makes room for the triggers.
    """
    receivers: list[Receiver] = []
    with (
        HeldSignals() as signals,
        contextlib.ExitStack() as survivors,
        contextlib.ExitStack() as others,
        contextlib.closing(_outputs(source, block_seconds, pipeline)) as outputs,
    ):
        try:
            for block in signals.interruptible(outputs):
                if pipeline.output_samples and not receivers:
                    for sink in sorted(sinks, key=lambda sink: not sink.survives_failure):
                        stack = survivors if sink.survives_failure else others
                        receivers.append(stack.enter_context(sink.opened(pipeline)))
                for receive in receivers:
                    receive(block)
        except BaseException as error:
            if pipeline.origin.is_live and not is_disk_full(error):
                others.close()
            if receivers:
                pipeline.monitor.warn_of_totals()
            raise
        pipeline.check_complete()
    pipeline.monitor.warn_of_totals()


def _outputs(
    source: Strain, block_seconds: float, pipeline: Pipeline
) -> Generator[OutputBlock, None, None]:
    """Yield the pipeline's output. If reading fails, filter all that was read, and then raise."""
    read_errors: list[Exception] = []

    def chunks() -> Iterator[Reals]:
        try:
            yield from source.chunks()
        except Exception as error:  # Ending the stream normally empties every buffer after it.
            read_errors.append(error)

    block_samples = round(min(block_seconds, _MAX_BLOCK_SECONDS) * source.sample_rate)
    yield from pipeline.outputs(replace(source, chunks=chunks).blocks(max(1, block_samples)))
    if read_errors:
        raise read_errors[0]
