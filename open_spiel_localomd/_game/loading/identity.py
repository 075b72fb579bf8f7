"""Describes a game in a file, so that it can be rebuilt and recognised.

A game's string is no identity: all in-memory EFG games share one, and one game has
many. So games are recognised by a digest of their structure. Where that covers only
some playouts, their parameters must agree too. Stored files hold these digests: how
they are computed is part of the file formats, and must not change.
"""

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.flat.tree import (
    MAX_NODES,
    Allowance,
    Tree,
    tree_if_small,
)
from open_spiel_localomd._game.inspection import requirements, size, traits, views
from open_spiel_localomd._game.loading import vetting
from open_spiel_localomd._game.text import reloading
from open_spiel_localomd._game.text.strings import LOAD_ERRORS
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._storage import files

_SMALL_TREE = 50_000  # Walked for its digest even if nothing else needs it.
_PLAYOUTS = 32
_PLAYOUT_STEPS = 1000
_PLAYOUT_ACTIONS = 1e6

_OTHER_STRUCTURE = "the structure of the given one differs"

Description = dict[str, Any]
Recognise = Callable[[Description, pyspiel.Game], bool]


def _rounded(numbers: Any) -> bytes:
    """Floats to 24 bits, so that another platform's last digit does not matter."""
    mantissa, exponent = np.frexp(np.asarray(numbers, np.float64) + 0.0)
    return mantissa.astype("<f4").tobytes() + exponent.astype("<i4").tobytes()


def tree_pieces(tree: Tree, keys: bytes | None = None) -> Iterator[bytes]:
    """`keys` may stand in for the tree's own information states, end to end."""
    for name in ("count", "player", "set"):
        yield tree.nodes[name].astype("<i8").tobytes()
    yield _rounded(tree.chance) + _rounded(tree.returns)
    yield tree.infosets.keys.tobytes() if keys is None else keys
    yield tree.infosets.records["action_list"].astype("<i8").tobytes()
    sets = tree.infosets
    action_lists = np.split(sets.listed_actions, np.cumsum(sets.list_sizes))[:-1]
    yield json.dumps([each.tolist() for each in action_lists]).encode()


def playout_pieces(sampled: Iterable[views.View]) -> Iterator[bytes]:
    for player, *seen in sampled:
        yield json.dumps([player, *seen]).encode() if player >= 0 else _rounded(*seen)


def _without_seeds(parameters: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _without_seeds(value) if isinstance(value, dict) else value
        for name, value in parameters.items()
        if "seed" not in name
    }


def _name_pieces(game: pyspiel.Game) -> Iterator[bytes]:
    """For a game with its own randomness, of which no playout can be repeated."""
    named = [game.get_type().short_name, _without_seeds(game.get_parameters())]
    yield json.dumps(named, sort_keys=True).encode()


def digest(game: pyspiel.Game, pieces: Iterable[bytes]) -> str:
    bounds = [game.num_players(), game.min_utility(), game.max_utility()]
    hashed = hashlib.sha256(_rounded(bounds))
    for piece in pieces:
        hashed.update(piece)
    return hashed.hexdigest()


def fix_payoffs(game: pyspiel.Game) -> None:
    """Walks a small game that draws its payoffs, so that every load draws the same."""
    if (
        traits.of(game).draws_its_payoffs
        and size.estimate(game, _SMALL_TREE) <= _SMALL_TREE
    ):
        tree_if_small(game, Allowance(_SMALL_TREE))


def _described(
    game: pyspiel.Game, pieces: Iterable[bytes], **facts: Any
) -> dict[str, Any]:
    names = {"string": str(game), "parameters": reloading.parameters_of(game)}
    return {**names, "histories": None, **facts, "digest": digest(game, pieces)}


def describe_by_name(game: pyspiel.Game) -> dict[str, Any]:
    """For a game with its own randomness."""
    return _described(game, _name_pieces(game))


def describe(game: pyspiel.Game, tree: Tree | None = None) -> dict[str, Any]:
    """JSON for `recognise` and `rebuild`.

    `histories` is None unless the digest is of the whole tree. `pruned` says that the
    tree leaves out outcomes of probability 0, and `steps` where playouts were cut.
    """
    tree = tree or tree_if_small(game, Allowance(_SMALL_TREE))
    if tree is not None:
        pruned = {"pruned": True} if tree.has_impossible else {}
        return _described(game, tree_pieces(tree), histories=len(tree.nodes), **pruned)
    if traits.of(game).has_own_randomness:
        return describe_by_name(game)
    seen = list(views.sample(game, _PLAYOUTS, _PLAYOUT_STEPS, _PLAYOUT_ACTIONS))
    was_cut = sum(len(view[-1]) for view in seen) > _PLAYOUT_ACTIONS
    steps = {"steps": len(seen)} if was_cut else {}
    return _described(game, playout_pieces(seen), **steps)


def _rules(parameters: dict[str, Any]) -> dict[str, Any]:
    """The parameters at any depth, with the defaults spelt out.

    A file's name is no rule, and a game from a file has no other parameter.
    """
    known = {kind.short_name: kind for kind in pyspiel.registered_games()}
    kind = known.get(str(parameters.get("name")))
    defaults = kind.parameter_specification if kind else {}
    rules: dict[str, Any] = {}
    for name, value in (defaults | parameters).items():
        if isinstance(value, dict):
            rules |= {f"{name}.{inner}": each for inner, each in _rules(value).items()}
        elif name != "filename":
            rules[name] = value
    return rules


def _other_rule(description: Description, game: pyspiel.Game) -> str | None:
    """A parameter in which the game differs from the described one, in words."""
    stored = _rules(description["parameters"])
    given = _rules(reloading.parameters_of(game))
    for name in sorted(stored.keys() | given.keys(), key=lambda name: name != "name"):
        if stored.get(name) != given.get(name):
            was, now = (repr(each.get(name))[:60] for each in (stored, given))
            return f"its {name} was {was}, and that of the given game is {now}"
    return None


def _is_well_formed(description: Any) -> bool:
    types = {"string": str, "parameters": dict, "histories": int | None, "digest": str}
    return (
        isinstance(description, dict)
        and all(isinstance(description.get(k, ...), kind) for k, kind in types.items())
        and description.get("steps", 1) in range(1, _PLAYOUT_STEPS + 1)
    )


def tree_for(description: Description, game: pyspiel.Game) -> Tree | None:
    """The game's tree, unless it is clearly larger than the described one."""
    allowance = Allowance(4 * description["histories"])  # For the estimate's error.
    with checks.no_warnings():
        return tree_if_small(game, allowance)


def playouts_for(description: Description, game: pyspiel.Game) -> Iterator[views.View]:
    return views.sample(game, _PLAYOUTS, int(description.get("steps", _PLAYOUT_STEPS)))


def _has_digest(description: Description, game: pyspiel.Game) -> bool:
    stored = description["digest"]
    if description["histories"] is not None:
        tree = tree_for(description, game)
        return tree is not None and digest(game, tree_pieces(tree)) == stored
    pieces = playout_pieces(playouts_for(description, game))
    return digest(game, pieces) == stored and not _other_rule(description, game)


def recognise(description: Description, game: pyspiel.Game) -> bool:
    """Whether `game` has the structure of the described one."""
    if description["digest"] == digest(game, _name_pieces(game)):
        traits.revised(game, has_own_randomness=True)
        return True
    if kinds.has_sampled_chance(game):
        return False
    if not traits.of(game).has_own_randomness and _has_digest(description, game):
        return True
    # The digest of a game that differs at each load says nothing.
    found = traits.of(game)
    differs = found.has_own_randomness or found.draws_its_payoffs
    return differs and not _other_rule(description, game)


def rebuild(
    description: Description, recognise: Recognise = recognise
) -> pyspiel.Game | None:
    """The described game, if its string or its parameters bring it back."""
    for game in reloading.reloads(description["string"], description["parameters"]):
        with contextlib.suppress(*LOAD_ERRORS):
            requirements.check_game(game)
            if recognise(description, game):
                return game
    return None


def _rebuilt(
    description: Description, path: object, size: float, recognise: Recognise
) -> pyspiel.Game:
    string = description["string"]
    objection = None
    if size != np.inf:
        objection = vetting.objection(string, description["parameters"])
        if (description["histories"] or 0) > max(MAX_NODES, 100 * size):
            objection = "would take a walk far larger than the file"
    game = None if objection else rebuild(description, recognise)
    if game is None:
        remedy = "pass it as game="
        if description["parameters"].get("name") not in pyspiel.registered_names():
            remedy += (
                ", or first import the module that registers it, as --imports does"
            )
        raise ValueError(
            f"The game of {path}, {string[:300]}, "
            f"{objection or 'cannot be rebuilt from its name'}: {remedy}."
        )
    return game


def resolve(
    description: Any,
    game: pyspiel.Game | None,
    path: object,
    size: float,
    recognise: Recognise,
) -> pyspiel.Game:
    """The game of the file at `path`: the user's, once checked, or else rebuilt.

    `size` is the file's bytes, or infinite for a pickle, which is trusted as code is.
    """
    if not _is_well_formed(description):
        raise files.damaged(path, "its header is incomplete")
    with checks.opening_a_file():
        if game is None:
            return _rebuilt(description, path, size, recognise)
        requirements.check_game(game)
        is_same = recognise(description, game)
    if not is_same:
        cause = _other_rule(description, game) or _OTHER_STRUCTURE
        raise ValueError(
            f"{path} was saved for a different game, {description['string'][:300]}: "
            f"{cause}. Pass the game it was trained on."
        )
    return game
