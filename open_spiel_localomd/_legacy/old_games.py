"""Recognises a game that an earlier release saw otherwise than this one does.

Trees once held the outcomes of probability 0, and release 0.9 could read a game file's
labels in the wrong encoding. Both changed the digest, and the second the keys too.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import pyspiel

from open_spiel_localomd._game import labels
from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.flat.tree import Allowance, UnwalkableError, new_walk
from open_spiel_localomd._game.loading import identity
from open_spiel_localomd._game.loading.identity import Description
from open_spiel_localomd._game.text import efg
from open_spiel_localomd._runtime import checks

# A file's true encoding, and that in which it was read.
_MISREADINGS = ("utf-8", "cp1252"), ("utf-8", "latin-1"), ("cp1252", "latin-1")

Spelling = Callable[[str], str]


def _recoding(written: str, read: str) -> Spelling:
    def recoded(key: str) -> str:
        try:
            return key.encode(written).decode(read)
        except UnicodeError:
            return key

    return recoded


def _digest_if_spelt(
    description: Description, game: pyspiel.Game, spell: Spelling
) -> str | None:
    if description["histories"] is None:
        seen = identity.playouts_for(description, game)
        spelt = (v if v[0] < 0 else (v[0], spell(v[1]), v[2]) for v in seen)
        return identity.digest(game, identity.playout_pieces(spelt))
    tree = identity.tree_for(description, game)
    if tree is None:
        return None
    keys = spell(tree.infosets.keys.tobytes().decode()).encode()
    return identity.digest(game, identity.tree_pieces(tree, keys))


def respelling(description: Description, game: pyspiel.Game) -> Spelling | None:
    """What mends a file's keys, if it was saved for the game with garbled labels."""
    names = labels.of(game)
    if names is None or all(key.isascii() for _, key in names.sets):
        return None
    if identity.recognise(description, game):
        return None
    for true, wrong in _MISREADINGS:
        garbled = _digest_if_spelt(description, game, _recoding(true, wrong))
        if garbled == description["digest"]:
            return _recoding(wrong, true)
    return None


def mend_policy(content: dict[str, Any], game: pyspiel.Game) -> None:
    """Gives a table's policy file the game's true keys."""
    mend = respelling(content["game"], game)
    if mend is not None:
        content.pop("key_sum", None)
        with contextlib.suppress(AttributeError, KeyError):  # Its reader will say why.
            for player, table in content["policy"].items():
                content["policy"][player] = {mend(key): table[key] for key in table}


def _had_impossible_outcomes(description: Description, game: pyspiel.Game) -> bool:
    if description["histories"] is None or description.get("pruned"):
        return False
    tree = identity.tree_for(description, game)
    if tree is None or not tree.has_impossible:
        return False
    allowance = Allowance(4 * description["histories"])
    try:
        tree = new_walk(game, allowance, DriverChoice(game), prune=False)
    except (UnwalkableError, pyspiel.SpielError):
        return False
    return identity.digest(game, identity.tree_pieces(tree)) == description["digest"]


def _recognise(description: Description, game: pyspiel.Game) -> bool:
    if (
        identity.recognise(description, game)
        or _had_impossible_outcomes(description, game)
        or respelling(description, game)
    ):
        return True
    names = labels.of(game)
    if names and names.misread and description["string"] == str(game):
        raise ValueError(
            "The run was saved for a different game. If it was saved for this file, "
            f"then the file was misread then, because {names.misread}. What was "
            "learned is for the wrong game: train again."
        )
    return False


def resolve(
    description: Any, game: pyspiel.Game | None, path: object, size: float
) -> pyspiel.Game:
    """`identity.resolve`, for a file of any release."""
    return identity.resolve(description, game, path, size, _recognise)


class LenientReader(efg.Reader):
    """As OpenSpiel's parser, it lets a reused number mean a new outcome or chance set.

    Runs were once trained on such files, and their digests tell if this is their game.
    """

    def _remember(self, *_: Any) -> None:
        """A line may now mean something else when it comes again."""

    def _on_clash(self, cause: str, owner: int, place: int) -> None:
        if owner:
            super()._on_clash(cause, owner, place)
        path = self._tokens.path
        checks.warn(f"In {path}, {cause}. Each is read as it stands: renumber them.")
