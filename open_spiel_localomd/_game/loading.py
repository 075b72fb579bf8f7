"""Loads games from what users type: an OpenSpiel game string or an .efg file."""

import codecs
import dataclasses
import importlib
import os
import re
from pathlib import Path
from typing import Self

import pyspiel

from open_spiel_localomd._checks import suggestion
from open_spiel_localomd._game import support

# What the C++ exceptions of OpenSpiel's parsers arrive as.
LOAD_ERRORS = (RuntimeError, IndexError, ValueError, TypeError, OverflowError)

_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (b"E\0F\0", "utf-16-le"),  # An EFG file without a mark.
    (b"\0E\0F", "utf-16-be"),
)


def decode(data: bytes) -> str:
    """The text of a file as Windows programs and spreadsheets save it."""
    for mark, encoding in _ENCODINGS:
        if data.startswith(mark):
            return data.decode(encoding)
    for encoding in ("utf-8-sig", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")  # Only labels can be affected by a wrong guess.


def _read_efg(path: Path) -> str:
    try:
        text = decode(path.read_bytes())
    except UnicodeDecodeError as error:
        raise ValueError(f"{path} is damaged ({error}): save it as UTF-8.") from None
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a")
    text = re.sub(r"^(\s*EFG\s+2\s+)D", r"\1R", text)  # Gambit's older header.
    return re.sub(r'"(?:\\.|[^"\\])*"|[{}]|[^\S\n]', _respell, text) + "\n"


def _respell(token: re.Match[str]) -> str:
    """OpenSpiel needs plain spaces around braces, and takes no quote within a label."""
    if token[0].startswith('"'):
        return token[0].replace('\\"', "'")
    return f" {token[0]} " if token[0] in "{}" else " "


def load_string(text: str) -> pyspiel.Game:
    """`pyspiel.load_game`, knowing the Python games and failing in one short line."""
    if re.search(r"\b(python|mfg)_", text):
        importlib.import_module("open_spiel.python.games")
    try:
        with support.quiet():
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


@dataclasses.dataclass(frozen=True)
class GameSource:
    """A game as text, which another machine can load without the user's files."""

    label: str
    efg: str | None = None

    @classmethod
    def named(cls, name: str | os.PathLike[str]) -> Self:
        label = os.fspath(name).strip()
        if label.lower().endswith(".efg") or isinstance(name, os.PathLike):
            return cls(label, _read_efg(Path(label).expanduser()))
        return cls(label)

    def load(self) -> tuple[pyspiel.Game, bool]:
        """The game in turn-based form, and whether it had to be converted."""
        game = load_string(self.label) if self.efg is None else self._load_efg()
        if support.is_simultaneous(game):
            return pyspiel.convert_to_turn_based(game), True
        return game, False

    def _load_efg(self) -> pyspiel.Game:
        try:
            with support.quiet():
                return pyspiel.load_efg_game(self.efg)
        except LOAD_ERRORS as error:
            line = re.search(r"while parsing line #(\d+):\s*(\S.*)", str(error))
            cause = f"see line {line[1]}, {line[2]}" if line else "it ends early"
            if "prob_sum" in str(error):
                cause = f"probabilities do not sum to 1; {cause}"
            raise ValueError(
                f"{self.label} is not an EFG game that OpenSpiel can read: "
                f"{_gist(cause)}. Check it against Gambit's .efg format."
            ) from None
