import runpy
import sys

import pytest

from preictal.errors import InputError
from preictal.search.run import devices


def test_windows_is_told_what_to_do(monkeypatch):
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(InputError, match="cannot train on Windows"):
        runpy.run_path(devices.__file__)
