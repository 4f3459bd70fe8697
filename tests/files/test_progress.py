import io
import sys

import pytest

from streamcover.files.source import progress
from tests.files.reading import read


class Stream(io.StringIO):
    terminal = False

    def isatty(self):
        return self.terminal


@pytest.mark.parametrize(
    ("terminal", "quiet_seconds", "shown"), [(True, 0, True), (False, 0, False), (True, 900, False)]
)
def test_only_long_work_on_a_terminal_shows_progress(
    tmp_path, monkeypatch, terminal, quiet_seconds, shown
):
    stderr = Stream()
    stderr.terminal = terminal
    monkeypatch.setattr(sys, "stderr", stderr)
    monkeypatch.setattr(progress, "QUIET_SECONDS", quiet_seconds)
    for name, value in {"TERM": "xterm", "COLUMNS": "400", "FORCE_COLOR": "1"}.items():
        monkeypatch.setenv(name, value)
    assert read(tmp_path, "1 2\n", "[bold]g.txt").edges == [("1", "2")]
    assert "[bold]g.txt" in stderr.getvalue() if shown else stderr.getvalue() == ""
