"""Loads a game from an OpenSpiel game string."""

import importlib
import re
from typing import Any

import pyspiel

from open_spiel_localomd._game.text import acpc
from open_spiel_localomd._runtime.checks import quiet, suggestion

# What the C++ exceptions of OpenSpiel's parsers arrive as.
LOAD_ERRORS = (RuntimeError, IndexError, ValueError, TypeError, OverflowError)


def _with_stacks(parameters: dict[str, Any]) -> dict[str, Any]:
    """The parameters, with any limit poker among them made safe for its players."""
    mended = {
        name: _with_stacks(value) if isinstance(value, dict) else value
        for name, value in parameters.items()
    }
    players = mended.get("numPlayers")
    raises = mended.get("raiseSize", "100 100")
    if mended.get("betting") != "limit" or not isinstance(raises, str):
        return mended
    if type(players) is int and players > acpc.DEFAULT_STACKS and "stack" not in raises:
        given = str(mended.get("stack", "")).split()
        stacks = given if len(given) == players else [str(acpc.UNLIMITED)] * players
        mended["raiseSize"] = acpc.raises_with_stacks(raises, " ".join(stacks))
    return mended


def _load(text: str) -> pyspiel.Game:
    parameters = pyspiel.game_parameters_from_string(text)
    mended = _with_stacks(parameters)
    if mended == parameters:
        return pyspiel.load_game(text)
    return pyspiel.load_game(mended.pop("name"), mended)


def load_string(text: str) -> pyspiel.Game:
    """`pyspiel.load_game`, knowing the Python games and failing in one short line."""
    if re.search(r"\b(python|mfg)_", text):
        importlib.import_module("open_spiel.python.games")
    try:
        with quiet():
            return _load(text)
    except LOAD_ERRORS as error:
        raise ValueError(_explain(text, str(error))) from None


def _explain(text: str, message: str) -> str:
    unknown = re.match(r"Unknown game '(.*?)'", message)
    if unknown:
        near = suggestion(unknown[1], pyspiel.registered_names())
        remedy = near or " pyspiel.registered_names() lists the games."
        remedy += " A game of your own must be imported first, as --imports does."
        return f"Unknown game {unknown[1]!r}.{remedy}"
    unknown = re.match(r"Unknown parameter '(.*?)'.*are: (.*)", message, re.DOTALL)
    if unknown:
        known = unknown[2].replace(",", " ").split()
        remedy = suggestion(unknown[1], known) or f" It takes: {', '.join(known)}."
        return f"Unknown parameter {unknown[1]!r} in {text!r}.{remedy}"
    return f"OpenSpiel cannot load {text!r}: {_gist(message)}. Check its parameters."


def _gist(message: str) -> str:
    """An OpenSpiel error on one line, without the C++ file that raised it."""
    return " ".join(re.sub(r"\S+\.(cc|h):\d+", "", message).split())[:200].rstrip(".")
