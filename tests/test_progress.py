"""Progress is a bar on a terminal, and a few plain lines anywhere else."""

import re

import pytest
import tqdm.std

from chirpforge.progress import bar


@pytest.fixture
def an_hour_of_work(monkeypatch, capsys):
    """Return a function that takes 3600 steps of a pretended second, and gives what was shown."""
    now = [0.0]
    monkeypatch.setattr(tqdm.std, "time", lambda: now[0])

    def work():
        with bar("working", 3600, "step") as progress:
            for _ in range(3600):
                now[0] += 1
                progress.update()
        return capsys.readouterr().err

    return work


def test_a_log_gets_a_few_plain_lines(an_hour_of_work, caplog):
    caplog.set_level("INFO", "chirpforge")
    lines = an_hour_of_work().split("\n")
    assert lines.pop() == ""
    steps = [int(re.fullmatch(r"working: +\d+% (\d+)/3600 \[[ -~]*\]", line)[1]) for line in lines]
    assert steps == [5, 15, 35, 75, 155, 315, 635, 1235, 1835, 2435, 3035]


def test_a_terminal_gets_a_bar(an_hour_of_work, caplog, monkeypatch):
    caplog.set_level("INFO", "chirpforge")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert "\rworking:  50%|" in an_hour_of_work()


def test_a_quiet_logger_shows_nothing(an_hour_of_work, caplog):
    caplog.set_level("WARNING", "chirpforge")
    assert an_hour_of_work() == ""
