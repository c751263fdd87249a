"""A test that lacks a companion is skipped, but not in CI."""

import re
from pathlib import Path

import pytest

from .conftest import needed_module
from .mg5.support import companion_path

# What no installation can cure: the kind of CPU, GPU, file system and operating system.
MAY_SKIP = ("this CPU has", "this machine has", "this file system has", "needs /proc")


@pytest.mark.parametrize("need", [companion_path, needed_module])
@pytest.mark.parametrize(("setting", "outcome"), [("", "Skipped"), ("1", "Failed")])
def test_what_a_missing_companion_does(monkeypatch, need, setting, outcome):
    monkeypatch.setenv("MADNIS_NO_SKIP", setting)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="absent") as caught:
        need("absent")
    assert caught.typename == outcome


def test_no_test_skips_on_its_own():
    texts = (path.read_text() for path in Path(__file__).parent.rglob("*.py"))
    skips = [line for text in texts for line in re.findall(r"pytest\.[\w.]*skip\w*\(.*", text)]
    assert skips
    assert [line for line in skips if not any(reason in line for reason in MAY_SKIP)] == []
