import contextlib
import io
import sys
import threading

import pytest

import pldp
from pldp.base.loading import advance, loading, watched_by
from pldp.cli import loading_progress
from pldp.cli.loading_progress import show_loading


class Screen(io.StringIO):
    """Standard error, which tells when some words have been written to it."""

    def __init__(self, terminal, words):
        super().__init__()
        self.terminal, self.words, self.shown = terminal, words, threading.Event()

    def isatty(self):
        return self.terminal

    def write(self, text):
        if self.words in text:
            self.shown.set()
        return super().write(text)


@pytest.mark.parametrize(
    ("terminal", "words"), [(True, "loading [/big].pomdp: counting 25%"), (False, "Loading [/big].pomdp")]
)
def test_a_long_load_is_shown(monkeypatch, terminal, words):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setattr(sys, "stderr", screen := Screen(terminal, words))
    monkeypatch.setattr(loading_progress, "_LINE_AFTER" if terminal else "_NOTE_AFTER", 0)
    with watched_by(show_loading), loading("[/big].pomdp"):
        advance("counting", 0.25)
        assert screen.shown.wait(60)
    assert terminal or screen.getvalue() == "Loading [/big].pomdp, which takes a while.\n"


def test_a_short_load_is_silent_even_if_it_fails(monkeypatch, capsys, read):
    monkeypatch.setattr(loading_progress, "_NOTE_AFTER", float("inf"))
    with watched_by(show_loading), pytest.raises(pldp.ModelError):
        read("states: none at all")
    assert capsys.readouterr() == ("", "")
    assert "pldp loading" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize(("name", "step"), [("tiger", "averaging the rewards"), ("reservoir", "building the actions")])
def test_the_readers_say_what_they_do(name, step):
    seen = []
    with watched_by(lambda state: contextlib.nullcontext(seen.append(state))):
        pldp.load(pldp.example(name))
    pldp.load(pldp.example(name))
    assert [(state.name, state.step) for state in seen] == [(str(pldp.example(name)), step)]
