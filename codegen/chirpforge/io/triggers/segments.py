"""The time that was searched, as text in the "segwizard" format that igwn-segments reads."""

from collections.abc import Sequence

from chirpforge.io.triggers.records import SearchedSegment, gps_time


def segments_text(segments: Sequence[SearchedSegment], *, complete: bool) -> str:
    """Return a line with the start and end of each segment, after comments that explain them."""
    lines = [
        f"# The run is {'complete' if complete else 'incomplete'}.",
        "# It searched for coalescences between each pair of GPS times.",
        *(f"{gps_time(s.start)} {gps_time(s.end)}" for s in segments if s.end > s.start),
    ]
    return "".join(f"{line}\n" for line in lines)
