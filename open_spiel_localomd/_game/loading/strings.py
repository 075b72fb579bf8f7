"""Loads a game from an OpenSpiel game string."""

import importlib
import re

import pyspiel

from open_spiel_localomd._game.stderr import quiet
from open_spiel_localomd._runtime.checks import suggestion

# What the C++ exceptions of OpenSpiel's parsers arrive as.
LOAD_ERRORS = (RuntimeError, IndexError, ValueError, TypeError, OverflowError)


def load_string(text: str) -> pyspiel.Game:
    """`pyspiel.load_game`, knowing the Python games and failing in one short line."""
    if re.search(r"\b(python|mfg)_", text):
        importlib.import_module("open_spiel.python.games")
    try:
        with quiet():
            return pyspiel.load_game(text)
    except LOAD_ERRORS as error:
        raise ValueError(_explain(text, str(error))) from None


def _explain(text: str, message: str) -> str:
    if unknown := re.match(r"Unknown game '(.*?)'", message):
        near = suggestion(unknown[1], pyspiel.registered_names())
        remedy = near or " pyspiel.registered_names() lists the games."
        return f"Unknown game {unknown[1]!r}.{remedy}"
    if unknown := re.match(r"Unknown parameter '(.*?)'.*are: (.*)", message, re.DOTALL):
        known = unknown[2].replace(",", " ").split()
        remedy = suggestion(unknown[1], known) or f" It takes: {', '.join(known)}."
        return f"Unknown parameter {unknown[1]!r} in {text!r}.{remedy}"
    return f"OpenSpiel cannot load {text!r}: {_gist(message)}. Check its parameters."


def _gist(message: str) -> str:
    """An OpenSpiel error on one line, without the C++ file that raised it."""
    return " ".join(re.sub(r"\S+\.(cc|h):\d+", "", message).split())[:200].rstrip(".")
