"""A program, command line or spec that was written for the release must keep working."""

import pytest

from release_record import FIXTURES, REQUIRED, surface


@pytest.fixture(scope="module")
def released():
    return set((FIXTURES / "surface.txt").read_text().splitlines())


def test_nothing_that_was_released_has_gone(released):
    # Something that was required may become optional.
    promised = {fact for fact in released if not fact.endswith(REQUIRED)}
    assert sorted(promised - surface()) == []


def test_nothing_that_was_released_needs_more_than_it_did(released):
    newly_required = {fact for fact in surface() - released if fact.endswith(REQUIRED)}
    # The part before the colon names the function, command or table, which may itself be new.
    assert sorted(fact for fact in newly_required if fact.partition(":")[0] in released) == []
