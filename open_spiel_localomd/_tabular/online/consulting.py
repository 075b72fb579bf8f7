"""Anybody's policy as a `Prior`, which the online engine can consult."""

from array import array
from typing import Any, Self

import numpy as np
import pyspiel

from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._game.drivers.base import Driver
from open_spiel_localomd._game.drivers.lockstep import Decisions, Lockstep
from open_spiel_localomd._game.drivers.python_driver import View, add_view
from open_spiel_localomd._game.inspection import playouts
from open_spiel_localomd._policies import reading
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import Parked, Ref
from open_spiel_localomd._tabular.online import priors


def prior(
    game: pyspiel.Game,
    policy: Any,
    name: str,
    views: list[View],
    positive: bool = False,
) -> priors.Prior:
    """A policy that has to be asked in Python is added to `views`."""

    def ask(state: pyspiel.State) -> bytes:
        return array(
            "d", reading.probabilities(policy, state, name, positive)
        ).tobytes()

    if (state := playouts.first_decision(game)) is not None:
        ask(state)  # Fail now if it fails at once.
    table = reading.plain_table(policy, positive)
    if table is None:
        return priors.asked(add_view(views, ask))
    abstract = table.fixed.infosets.are_abstract
    view = packets.OBSERVATION if abstract else packets.INFORMATION
    return priors.tabled(view, *table.fixed, table.complete)._replace(
        positive=int(positive)
    )


def _look_up(ref: Ref, episodes: Array, odds: Array) -> int:
    """Fills a row of `odds` for each episode. Returns one that failed, or else -1."""
    handle, table, listed = ref[0]
    for i in range(len(episodes)):
        e, view = episodes[i], table.key_view
        packet = packets.move(handle, 0, e, e, packets.NO_ACTION, view, 0, 0)
        if not packet:
            return e
        legal = packets.actions_of(packet)
        if priors.consult(table, handle, 0, packet, view, listed[: len(legal)]):
            return e
        for a in range(len(legal)):
            odds[i, legal[a]] = listed[a]
    return -1


class BatchedTable:
    """Answers for a table of ours at many decisions of a native `Lockstep`."""

    def __init__(self, table: priors.Prior) -> None:
        self._table, self._bound = table, dict[Driver, Any]()

    @classmethod
    def of(cls, game: pyspiel.Game, policy: Any) -> Self | None:
        """None unless the policy is such a table."""
        table = prior(game, policy, "A policy", views := list[View]())
        return None if views else cls(table)

    def __call__(self, games: Lockstep, found: Decisions) -> Array:
        odds = np.zeros(found.legal.shape)
        if games.driver not in self._bound:
            parked = Parked(
                (games.driver.handle, self._table, np.zeros(games.form.actions))
            )
            self._bound[games.driver] = (
                parked,
                parked.bind(_look_up, found.episodes, odds),
            )
        if self._bound[games.driver][1](found.episodes, odds) >= 0:
            raise ValueError(
                "A policy has no answer at an information set: pass one for this game."
            )
        return odds
