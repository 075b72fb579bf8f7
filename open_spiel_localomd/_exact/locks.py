"""Reads the decisions that a user has fixed."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from open_spiel_localomd._exact.form import SequenceForm
from open_spiel_localomd._game.flat import witnesses
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.names import Names
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array


class Locks(NamedTuple):
    is_fixed: Array  # By set.
    rows: Array  # The policy there. It is uniform elsewhere.

    @classmethod
    def none(cls, form: SequenceForm) -> Self:
        return cls(np.zeros(len(form._sets), bool), form._sets.uniform())

    def as_dict(self, form: SequenceForm) -> dict[tuple[int, Any], dict[int, float]]:
        """In the form that `read` takes."""
        fixed = {}
        tree = form._tree
        for x in np.flatnonzero(self.is_fixed).tolist():
            own = self.rows[form._sets.span(x)].tolist()
            legal = tree.infosets.legal_actions(x) if tree else range(len(own))
            fixed[form._name(x)] = dict(zip(legal, own, strict=True))
        return fixed


class _Numbers:
    """As `Names`, for a form that is made of arrays."""

    def __init__(self, form: SequenceForm) -> None:
        self._counts = form._sets.records["count"]
        self._sets = list(map(form._sets_of, form._players))

    def find_set(self, number: Any, player: int | None = None) -> int:
        if player is None:
            raise ValueError(
                f"A form of arrays has no information state {number!r}: a key of "
                "fixed= is (player, the set's number)."
            )
        own = self._sets[checks.integer("A player of fixed=", player, 0, 1)]
        return int(own[checks.integer("A set of fixed=", number, 0, len(own) - 1)])

    def find_actions(self, wanted: Mapping[int, Any]) -> dict[int, list[int]]:
        return {
            x: [
                checks.integer("An action of fixed=", a, 0, self._counts[x] - 1)
                for a in own
            ]
            for x, own in wanted.items()
        }


def _lock_player(form: SequenceForm, locks: Locks, player: int, given: Any) -> None:
    """Only this player's sets are asked about, since a policy may lack the others."""
    sets = form._sets_of(player)
    locks.is_fixed[sets] = True
    if isinstance(given, np.ndarray | list):
        strategies = form._split(locks.rows)
        strategies[player] = np.asarray(given)
        locks.rows[form._rows[player]] = form._by_row(strategies)[form._rows[player]]
        return
    name = f"fixed[{player}]"
    reading.check_policy(name, given)
    tree = form._needed_tree("A policy")
    histories = witnesses.first_histories(tree)[sets].tolist()
    found = witnesses.positions(form.game, tree, histories)
    for x, (state, _) in zip(sets.tolist(), found, strict=True):
        locks.rows[form._sets.span(x)] = reading.probabilities(given, state, name)


def _distribution(
    where: str, count: int, places: list[int], given: Mapping[Any, Any]
) -> list[float]:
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
    return [found.get(a, 0.0) / total for a in range(count)]


def _lock_decisions(
    form: SequenceForm, locks: Locks, decisions: Mapping[Any, Any]
) -> None:
    names = _Numbers(form) if form._tree is None else Names(form.game, form._tree)
    keys: dict[int, Any] = {}
    for key, given in decisions.items():
        if isinstance(key, tuple) and len(key) != 2:
            raise TypeError(
                f"A key of fixed= may be (player, string), and not {key!r}."
            )
        player, name = key if isinstance(key, tuple) else (None, key)
        x = names.find_set(name, player)
        if keys.setdefault(x, key) != key:
            raise ValueError(f"fixed= has both {keys[x]!r} and {key!r} for one set.")
        if not isinstance(given, Mapping):
            raise TypeError(
                f"fixed= at the {form._in_words(x)} must be {{action: probability}}, "
                f"not {given!r}."
            )
    by_set = {x: decisions[key] for x, key in keys.items()}
    for x, places in names.find_actions(by_set).items():
        where = f"fixed= at the {form._in_words(x)}"
        count = int(form._sets.records["count"][x])
        locks.rows[form._sets.span(x)] = _distribution(where, count, places, by_set[x])
        locks.is_fixed[x] = True


def read(form: SequenceForm, fixed: Mapping[Any, Any]) -> Locks:
    """A single decision takes precedence over its player's whole policy."""
    locks = Locks.none(form)
    decisions = {key: fixed[key] for key in fixed if isinstance(key, str | tuple)}
    for key in fixed.keys() - decisions.keys():
        player = checks.integer("A player of fixed=", key, 0, len(form._players) - 1)
        _lock_player(form, locks, player, fixed[key])
    if decisions:
        _lock_decisions(form, locks, decisions)
    return locks
