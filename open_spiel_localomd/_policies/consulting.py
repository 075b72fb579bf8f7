"""Anybody's policy as a `Prior`, which the online engine can consult."""

from array import array
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pyspiel

from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._game.drivers.base import Driver
from open_spiel_localomd._game.drivers.lockstep import Decisions, Lockstep
from open_spiel_localomd._game.drivers.python_driver import View, add_view
from open_spiel_localomd._game.inspection import playouts
from open_spiel_localomd._policies import priors, reading
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import Parked, Ref


def prior(
    game: pyspiel.Game,
    policy: Any,
    name: str,
    views: list[View],
    positive: bool = False,
    remembering: bool = False,
) -> priors.Prior:
    """A policy that has to be asked in Python is added to `views`.

    With `remembering`, it is asked only once about each information state.
    """
    answers: dict[tuple[Any, ...], bytes] = {}

    def ask(state: pyspiel.State) -> bytes:
        return array(
            "d", reading.probabilities(policy, state, name, positive)
        ).tobytes()

    def recall(state: pyspiel.State) -> bytes:
        key = (
            state.current_player(),
            playouts.information_state(state),
            *state.legal_actions(),
        )
        if key not in answers:
            answers[key] = ask(state)
        return answers[key]

    state = playouts.first_decision(game)
    if state is not None:
        ask(state)  # Fail now if it fails at once.
    table = reading.plain_table(policy, positive)
    if table is None:
        return priors.asked(add_view(views, recall if remembering else ask))
    abstract = table.fixed.infosets.are_abstract
    view = packets.OBSERVATION if abstract else packets.INFORMATION
    return priors.tabled(view, *table.fixed, table.complete)._replace(
        positive=int(positive)
    )


def _look_up(ref: Ref, slots: Array, offsets: Array, probabilities: Array) -> int:
    """Fills in each slot's part of `probabilities`. Returns whether all had one."""
    handle, table = ref[0]
    view = table.key_view
    for i in range(len(slots)):
        slot = slots[i]
        packet = packets.move(handle, 0, slot, slot, packets.NO_ACTION, view, 0, 0)
        if not packet:
            return False
        own = probabilities[offsets[i] : offsets[i + 1]]
        if priors.consult(table, handle, 0, packet, view, own) != priors.ANSWERED:
            return False
    return True


class BatchedTable:
    """Answers for a table of ours at many decisions of a native `Lockstep`."""

    def __init__(self, table: priors.Prior) -> None:
        self._table = table
        self._parked: dict[Driver, Parked] = {}
        self._look_ups: dict[Driver, Callable[..., int]] = {}

    @classmethod
    def of(cls, game: pyspiel.Game, policy: Any) -> Self | None:
        """None unless the policy is such a table."""
        python_views: list[View] = []
        table = prior(game, policy, "A policy", python_views)
        return None if python_views else cls(table)

    def __call__(self, games: Lockstep, found: Decisions) -> Array:
        driver = games.driver
        probabilities = np.zeros(len(found.legal.ids))
        arguments = found.slots, found.legal.offsets, probabilities
        if driver not in self._parked:
            self._parked[driver] = Parked((driver.handle, self._table))
            self._look_ups[driver] = self._parked[driver].bind(_look_up, *arguments)
        if not self._look_ups[driver](*arguments):
            raise ValueError(
                "A policy has no answer at an information set: pass one for this game."
            )
        return probabilities
