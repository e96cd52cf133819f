import io
import sys
from typing import NamedTuple

import pytest

from devsio.terminal.cli import main
from tests.terminal.helpers import DISPLAY_VARIABLES, squeezed


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def lines(self):
        return squeezed(self.out)


@pytest.fixture
def devsio(capsys, monkeypatch, tmp_path):
    """Calls the command in this process, in an empty folder, with its output in a pipe."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    for name in DISPLAY_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    known = set(sys.modules)

    def call(*words, stdin=""):
        monkeypatch.setattr(sys, "stdin", io.StringIO(stdin))
        return Outcome(main([str(word) for word in words]), *capsys.readouterr())

    yield call
    for name in set(sys.modules) - known:
        if str(getattr(sys.modules[name], "__file__", "")).startswith(str(tmp_path)):
            del sys.modules[name]
