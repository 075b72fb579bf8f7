"""Loads games from what users type: an OpenSpiel game string, or a file's path."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Self

import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.loading.user_modules import UserModule
from open_spiel_localomd._game.text import acpc, efg, nfg
from open_spiel_localomd._game.text.strings import load_string
from open_spiel_localomd._storage.files import FilePath, expanded, text_of

MOST_BYTES = 2**28
_SUFFIXES = (".efg", ".nfg", ".game")


def _read(path: Path) -> str:
    with path.open("rb") as file:
        too_large = os.fstat(file.fileno()).st_size > MOST_BYTES
        data = b"" if too_large else file.read(MOST_BYTES + 1)
    if too_large or len(data) > MOST_BYTES:
        raise ValueError(
            f"{path} is too large: a game file may have at most {MOST_BYTES:,} bytes. "
            "Write a larger game as a class for OpenSpiel."
        )
    return re.sub(r"\r\n?", "\n", text_of(data, path)).rstrip("\x1a")


@dataclasses.dataclass(frozen=True)
class GameText:
    """A game as text, which another machine can load without the user's files."""

    label: str  # The game string, or the file's path.
    content: str | None = None  # The file's.
    path: Path | None = None
    modules: tuple[UserModule, ...] = ()  # What to import first.
    digest: str = ""  # In a comparison, that of the game which it must give.

    @classmethod
    def named(cls, name: FilePath) -> Self:
        if not isinstance(name, str | os.PathLike):
            raise TypeError(f"Pass a game string or the path of a file, not {name!r}.")
        label = os.fspath(name).strip()
        # OpenSpiel's own parser would misread some files, and a worker may lack them.
        in_string = re.fullmatch(r"efg_game\(filename=(.+)\)", label)
        path = expanded(in_string[1] if in_string else label)
        is_file = isinstance(name, os.PathLike) or label.lower().endswith(_SUFFIXES)
        if (
            in_string
            or is_file
            or (re.search(r"[./\\]", label) and os.path.isfile(path))
        ):
            return cls(label, _read(path), path)
        return cls(label)

    def load(self, reader: type[efg.Reader] = efg.Reader) -> tuple[pyspiel.Game, bool]:
        """The game in turn-based form, and whether it had to be converted."""
        for module in self.modules:
            module.load()
        if self.content is not None:
            return self._parse(self.content, reader), False
        game = load_string(self.label)
        if kinds.is_simultaneous(game):
            return pyspiel.convert_to_turn_based(game), True
        return game, False

    def _parse(self, content: str, reader: type[efg.Reader]) -> pyspiel.Game:
        """The first word decides the format, and failing that the file's ending."""
        word = re.match(r"\s*(EFG|NFG|(?i:game)(?=(?i:def)))?", content)
        kind = ((word and word[1]) or Path(self.label).suffix[1:]).lower()
        if kind == "nfg":
            return nfg.read(content, self.label)
        if kind == "game":
            return acpc.read(content, self.label)
        return efg.read(content, self.label, reader)


def load_game(name_or_path: FilePath) -> pyspiel.Game:
    """A turn-based game, from a game string or from an .efg, .nfg or .game file.

    A game with simultaneous moves is converted. A fault in a file is a `ValueError`
    that gives the line and the cause.

    >>> load_game("matrix_rps").new_initial_state().current_player()
    0
    """
    return GameText.named(name_or_path).load()[0]
