"""A comparison's games: what tells them apart, and each process's own object of one."""

import dataclasses
import secrets

import pyspiel

from open_spiel_localomd._game import memo
from open_spiel_localomd._game.flat.tree import Allowance, Tree, tree_if_small
from open_spiel_localomd._game.inspection import requirements, traits
from open_spiel_localomd._game.loading import identity
from open_spiel_localomd._game.loading.game_text import GameText

_UNSURE = "unsure "
_LATEST = 2  # So many games stay in a process.
_walked: dict[tuple[GameText, int], tuple[pyspiel.Game, Tree | None]] = {}


def _walk(game: pyspiel.Game, max_nodes: int) -> Tree | None:
    requirements.check_game(game)
    return tree_if_small(game, Allowance(max_nodes))


def _keep(key: tuple[GameText, int], game: pyspiel.Game, tree: Tree | None) -> None:
    _walked[key] = game, tree
    for older in list(_walked)[:-_LATEST]:
        del _walked[older]


def _digest(game: pyspiel.Game, tree: Tree | None) -> str:
    """Of the whole tree. Without one, the game's text must say all."""
    if tree is not None and not traits.of(game).draws_its_payoffs:
        return identity.describe(game, tree)["digest"]
    if memo.calls_python(game) or "file" in str(game.get_parameters()):
        return _UNSURE + secrets.token_hex(16)  # So no kept run is reused.
    return ""


def examined(source: GameText, game: pyspiel.Game, max_nodes: int) -> GameText:
    """The source with the digest of the game that it gives now."""
    tree = _walk(game, max_nodes)
    source = dataclasses.replace(source, digest=_digest(game, tree))
    _keep((source, max_nodes), game, tree)
    return source


def walked(source: GameText, max_nodes: int) -> tuple[pyspiel.Game, Tree | None]:
    """The game that policies are scored on, and its tree if that fits."""
    key = source, max_nodes
    if key not in _walked:
        game = source.load()[0]
        tree = _walk(game, max_nodes)
        if (
            not source.digest.startswith(_UNSURE)
            and _digest(game, tree) != source.digest
        ):
            raise ValueError(
                f"{source.label} is another game in this worker: its code or its file "
                "has changed. Restart Python, and any Dask workers."
            )
        _keep(key, game, tree)
    return _walked[key]
