"""Reads the decisions that a user has fixed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game.flat import witnesses
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.kinds import set_name
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.names import Names
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array


class Locks(NamedTuple):
    is_fixed: Array  # By set.
    rows: Array  # The policy there. It is uniform elsewhere.

    def as_dict(self, infosets: InfoSets) -> dict[tuple[int, str], dict[int, float]]:
        """In the form that `read` takes."""
        return {
            infosets.name(x): dict(
                zip(
                    infosets.legal_actions(x),
                    self.rows[infosets.span(x)].tolist(),
                    strict=True,
                )
            )
            for x in np.flatnonzero(self.is_fixed).tolist()
        }


def _distribution(
    infosets: InfoSets, x: int, places: list[int], given: Mapping[Any, Any]
) -> list[float]:
    where = f"fixed= at the {set_name(*infosets.name(x))}"
    found = {
        place: checks.up_to(f"A probability of {where}", p, 1)
        for place, p in zip(places, given.values(), strict=True)
    }
    if len(found) < len(given):
        raise ValueError(f"{where} names one action twice: keep one.")
    total = sum(found.values())
    if not checks.is_rounded_one(list(found.values()), most=0.02):
        raise ValueError(f"The probabilities of {where} sum to {total:g}: make that 1.")
    total = 1.0 if abs(total - 1) < 1e-11 else total  # Then reading it again keeps it.
    return [found.get(a, 0.0) / total for a in range(infosets.records["count"][x])]


def read(game: pyspiel.Game, tree: Tree, fixed: Mapping[Any, Any]) -> Locks:
    """A single decision takes precedence over its player's whole policy."""
    infosets = tree.infosets
    locks = Locks(np.zeros(len(infosets), bool), infosets.uniform())
    decisions = {}
    for key, given in fixed.items():
        if isinstance(key, str | tuple):
            decisions[key] = given
            continue
        player = checks.integer("A player of fixed=", key, 0, infosets.players - 1)
        reading.check_policy(f"fixed[{player}]", given)
        sets = np.flatnonzero(infosets.records["player"] == player)
        histories = witnesses.first_histories(tree)[sets].tolist()
        found = witnesses.positions(game, tree, histories)
        for x, (state, _) in zip(sets.tolist(), found, strict=True):
            locks.rows[infosets.span(x)] = reading.probabilities(
                given, state, f"fixed[{player}]"
            )
        locks.is_fixed[sets] = True

    names = Names(game, tree)
    named: dict[int, Any] = {}
    for key, given in decisions.items():
        if isinstance(key, tuple) and len(key) != 2:
            raise TypeError(
                f"A key of fixed= may be (player, string), and not {key!r}."
            )
        x = (
            names.find_set(key)
            if isinstance(key, str)
            else names.find_set(key[1], key[0])
        )
        if named.setdefault(x, key) != key:
            raise ValueError(f"fixed= has both {named[x]!r} and {key!r} for one set.")
        if not isinstance(given, Mapping):
            raise TypeError(
                f"fixed= at the {set_name(*infosets.name(x))} must be "
                f"{{action: probability}}, not {given!r}."
            )

    by_set = {x: decisions[key] for x, key in named.items()}
    for x, places in names.find_actions(by_set).items():
        locks.rows[infosets.span(x)] = _distribution(infosets, x, places, by_set[x])
        locks.is_fixed[x] = True
    return locks
