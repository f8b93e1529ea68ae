import io
import sys

from weber_dask import _display
from weber_dask._display import showing_progress
from weber_dask._progress import advance, announce, logger, notify


def work():
    announce("Reading [red]100%.csv")
    advance(1, 4)
    notify("Compiling.")


def test_a_short_run_logs_only_its_notices(capsys):
    with showing_progress():
        work()
    assert tuple(capsys.readouterr()) == ("", "Compiling.\n")
    assert not logger.handlers


def test_a_long_run_shows_life_in_a_log(capsys, monkeypatch):
    monkeypatch.setattr(_display, "LOG_INTERVAL", 0)
    with showing_progress():
        work()
    assert "] Reading [red]100%.csv (25%)\n" in capsys.readouterr().err


def test_quiet_silences_a_display_started_inside_it(capsys):
    with showing_progress(quiet=True), showing_progress():
        work()
    assert tuple(capsys.readouterr()) == ("", "")


def test_a_terminal_gets_a_live_line_with_names_as_they_are(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr("os.environ", {"TERM": "xterm", "COLUMNS": "100"})
    with showing_progress():
        work()
    assert all(text in terminal.getvalue() for text in ("Reading [red]100%.csv", "25%", "Compiling."))
    assert sys.stderr is terminal
