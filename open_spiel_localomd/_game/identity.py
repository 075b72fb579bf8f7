"""Describes a game in a file, so that it can be rebuilt and recognised.

A game's string is no identity: all in-memory EFG games share one, and one game has
many. So games are recognised by a digest of their structure. Stored files hold these
digests: how they are computed is part of the file formats, and must not change.
"""

import contextlib
import hashlib
import json
import pickle
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd import _checks
from open_spiel_localomd._game import kinds, labels, probes, requirements, size
from open_spiel_localomd._game.strings import LOAD_ERRORS
from open_spiel_localomd._game.tree import Allowance, Tree, tree_if_small

_SMALL_TREE = 50_000  # Walked for its digest even if nothing else needs it.
_PLAYOUTS, _PLAYOUT_STEPS = 32, 1000


def _rounded(numbers: Any) -> bytes:
    """Floats to 24 bits, so that another platform's last digit does not matter."""
    mantissa, exponent = np.frexp(np.asarray(numbers, np.float64) + 0.0)
    return mantissa.astype("<f4").tobytes() + exponent.astype("<i4").tobytes()


def _tree_pieces(tree: Tree) -> Iterator[bytes]:
    for name in ("count", "player", "set"):
        yield tree.nodes[name].astype("<i8").tobytes()
    yield _rounded(tree.chance) + _rounded(tree.returns)
    yield tree.infosets.keys.tobytes()
    yield tree.infosets.records["menu"].astype("<i8").tobytes()
    menus = np.split(tree.infosets.menu_actions, np.cumsum(tree.infosets.menu_sizes))
    yield json.dumps([menu.tolist() for menu in menus[:-1]]).encode()


def _playout_pieces(game: pyspiel.Game) -> Iterator[bytes]:
    for player, *seen in probes.sample(game, _PLAYOUTS, _PLAYOUT_STEPS):
        yield json.dumps([player, *seen]).encode() if player >= 0 else _rounded(*seen)


def _without_seeds(parameters: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _without_seeds(value) if isinstance(value, dict) else value
        for name, value in parameters.items()
        if "seed" not in name
    }


def _digest(game: pyspiel.Game, tree: Tree | None) -> str:
    bounds = [game.num_players(), game.min_utility(), game.max_utility()]
    digest = hashlib.sha256(_rounded(bounds))
    if kinds.has_sampled_chance(game):  # No playout of it can be repeated.
        named = [game.get_type().short_name, _without_seeds(game.get_parameters())]
        digest.update(json.dumps(named, sort_keys=True).encode())
    else:
        for piece in _playout_pieces(game) if tree is None else _tree_pieces(tree):
            digest.update(piece)
    return digest.hexdigest()


def fix_payoffs(game: pyspiel.Game) -> None:
    """Walks a small game that draws its payoffs, so that every load draws the same."""
    if (
        not kinds.has_sampled_chance(game)
        and size.estimate(game, _SMALL_TREE) <= _SMALL_TREE
        and probes.draws_its_payoffs(game)
    ):
        tree_if_small(game, Allowance(_SMALL_TREE))


def describe(game: pyspiel.Game, tree: Tree | None = None) -> dict[str, Any]:
    """JSON for `recognise` and `rebuild`."""
    tree = tree or tree_if_small(game, Allowance(_SMALL_TREE))
    return {
        "string": str(game),
        "parameters": probes.parameters_of(game),
        "histories": None if tree is None else len(tree.nodes),
        "digest": _digest(game, tree),
    }


def is_well_formed(description: Any) -> bool:
    types = {"string": str, "parameters": dict, "histories": int | None, "digest": str}
    return isinstance(description, dict) and all(
        isinstance(description.get(name, ...), kind) for name, kind in types.items()
    )


def recognise(description: dict[str, Any], game: pyspiel.Game) -> bool:
    """Whether `game` has the structure of the described one."""
    tree = None
    if description["histories"] is not None:
        with _checks.no_warnings():  # The slack is for the size estimate's error.
            tree = tree_if_small(game, Allowance(4 * description["histories"]))
        if tree is None:
            return False
    return _digest(game, tree) == description["digest"] or (
        probes.parameters_of(game) == description["parameters"]
        and probes.draws_its_payoffs(game)
    )


def rebuild(description: dict[str, Any]) -> pyspiel.Game | None:
    """The described game, if its string or its parameters bring it back."""
    for game in probes.reloads(description["string"], description["parameters"]):
        with contextlib.suppress(*LOAD_ERRORS):
            requirements.check_game(game)
            if recognise(description, game):
                return game
    return None


def check_picklable(description: dict[str, Any]) -> None:
    if rebuild(description) is None:
        raise pickle.PicklingError(
            f"The game {description['string']} cannot be rebuilt from its name, so it "
            "cannot be pickled: use save(path), and pass game= when you load it."
        )


def resolve(
    description: dict[str, Any], game: pyspiel.Game | None, path: object
) -> pyspiel.Game:
    """The game of the file at `path`: the user's, once checked, or else rebuilt."""
    if game is None:
        game = rebuild(description)
        if game is None:
            raise ValueError(
                f"The game of {path}, {description['string']}, cannot be rebuilt from "
                "its name: pass it as game=."
            )
        return game
    requirements.check_game(game)
    if not recognise(description, game):
        names = labels.of(game)
        if names and names.misread and description["string"] == str(game):
            raise ValueError(
                f"{path} was saved for a different game. If it was saved for this "
                f"file, then the file was misread then, because {names.misread}. "
                "What was learned is for the wrong game: train again."
            )
        raise ValueError(
            f"{path} was saved for a different game, {description['string']}: the "
            f"structure of the given {game} differs. Pass the game it was trained on."
        )
    return game
