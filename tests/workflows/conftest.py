import os
import runpy
import sys
from unittest import mock

import pytest


@pytest.fixture
def script(repository, tmp_path, monkeypatch, capsys):
    """Runs a script of `workflows/` in this process, and gives what it printed as `out` and `err`."""
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments, status=0):
        path, ended = repository / "workflows" / name, 0
        monkeypatch.syspath_prepend(path.parent)
        monkeypatch.setattr(sys, "argv", [str(path), *map(str, arguments)])
        try:
            with mock.patch.dict(os.environ):
                runpy.run_path(str(path), run_name="__main__")
        except SystemExit as stop:
            ended = stop.code or 0
        if isinstance(ended, str):  # As Python does with a message.
            print(ended, file=sys.stderr)
            ended = 1
        printed = capsys.readouterr()
        assert ended == status, printed.err
        return printed

    return run
