"""A long call shows a clock to whoever is watching."""

import threading
import time

import pandas as pd
import pytest

from fidsurv import CurrentStatusBinomialCI, RightCensoredFiducialFitter, fit_groups
from fidsurv._core.runtime import threads, waiting
from fidsurv._core.runtime.waiting import shows_wait


@pytest.fixture
def watched(monkeypatch):
    monkeypatch.setattr(threads, "is_watched", lambda: True)
    monkeypatch.setattr(waiting, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(waiting, "_TICK_SECONDS", 0.005)


@pytest.fixture
def slow_fits(monkeypatch):
    attach = RightCensoredFiducialFitter._attach

    def slowly(*arguments):
        time.sleep(0.2)
        return attach(*arguments)

    monkeypatch.setattr("fidsurv._core.base.fitter.Fitter._attach", slowly)


@pytest.mark.parametrize("cls", [RightCensoredFiducialFitter, CurrentStatusBinomialCI])
def test_a_slow_fit_shows_the_clock_and_wipes_it(watched, slow_fits, capsys, cls):
    cls().fit([1, 2, 3], [1, 0, 1])
    *shown, last, _ = capsys.readouterr().err.split("\r")
    assert any(line.startswith("fidsurv fit: ") for line in shown)
    assert last.isspace()


def test_progress_false_turns_it_off(watched, slow_fits, capsys):
    RightCensoredFiducialFitter(progress=False).fit([1, 2, 3])
    assert "fidsurv fit" not in capsys.readouterr().err


def test_a_log_file_gets_none(slow_fits, capsys, monkeypatch):
    monkeypatch.setattr(waiting, "_DELAY_SECONDS", 0)
    RightCensoredFiducialFitter().fit([1, 2, 3])
    assert capsys.readouterr().err == ""


def test_it_gives_way_to_a_bar_and_to_an_outer_call(watched, capsys):
    @shows_wait
    def inner():
        time.sleep(0.2)

    outer = shows_wait(lambda: inner())
    outer()
    assert "inner" not in capsys.readouterr().err
    with threads.Progress(True, "draws", 2) as bar:
        bar.advance(1)
        inner()
    assert "inner" not in capsys.readouterr().err


def test_ctrl_c_ends_the_clock_and_frees_it(watched, capsys):
    @shows_wait
    def interrupted():
        time.sleep(0.2)
        raise KeyboardInterrupt

    before = set(threading.enumerate())
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            interrupted()
        assert "fidsurv interrupted" in capsys.readouterr().err
        assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("progress", ["auto", False])
@pytest.mark.parametrize("ask", [lambda x: x.summary, lambda x: x.to_frame(), lambda x: x.plot()])
def test_many_short_answers_of_groups_share_one_bar(watched, monkeypatch, capsys, ask, progress):
    frame = pd.DataFrame({"time": range(1, 13), "group": list("abcd") * 3})
    fitter = RightCensoredFiducialFitter(progress=progress)
    fits = fit_groups(fitter, frame, "group", durations="time")
    monkeypatch.setattr(threads, "_BAR_DELAY_SECONDS", 0)
    capsys.readouterr()
    ask(fits)
    assert ("fidsurv groups" in capsys.readouterr().err) == (progress == "auto")
