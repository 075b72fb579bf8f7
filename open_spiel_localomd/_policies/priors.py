"""Policies that the online engine consults at sets that are not in its table."""

from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._game.drivers.packets import Handle
from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.flat.index import Index
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import routine

ANSWERED, GAME_FAILED, NO_ANSWER = range(3)


class Prior(NamedTuple):
    """The uniform policy, a table, or a view that gives the probabilities itself."""

    key_view: int  # The view that keys the table, or that answers. NO_VIEW if uniform.
    answers: int  # Whether the view answers.
    sets: Index
    rows: Array
    complete: int  # Whether a set that the table lacks is an error, and not uniform.
    positive: int = 0  # Whether an action that the table lacks is an error.


def tabled(view: int, infosets: InfoSets, rows: Array, complete: bool) -> Prior:
    return Prior(
        view, 0, infosets.index, np.require(rows, np.float64, ("C", "W")), int(complete)
    )


def uniform() -> Prior:
    return tabled(packets.NO_VIEW, InfoSets(1, index.BY_KEY), np.ones(1), False)


def asked(view: int) -> Prior:
    return uniform()._replace(key_view=view, answers=1)


@routine
def _over_legal(prior: Prior, x: int, legal: Array, out: Array) -> int:
    """For a set of an edited file, listed in another order or without its zeros."""
    entry = prior.sets.sets[x]
    matched = 0
    listed = index.listed_actions(prior.sets, entry.action_list)
    for a in range(len(legal)):
        out[a] = 0.0
        for b in range(len(listed)):
            if listed[b] == legal[a]:
                out[a] = prior.rows[entry.first + b]
                matched = matched + 1
    whole = matched == len(listed) and (matched == len(legal) or not prior.positive)
    return ANSWERED if whole else NO_ANSWER


@routine
def consult(
    prior: Prior, handle: Handle, thread: int, packet: int, view: int, out: Array
) -> int:
    """Writes the probabilities at the state in slot 0, which has this packet and view.

    Any packet that the driver itself holds may be lost.
    """
    x = index.ABSENT
    if prior.key_view != packets.NO_VIEW:
        if prior.key_view != view:
            packet = packets.move(
                handle, thread, 0, 0, packets.NO_ACTION, prior.key_view, 0, 0
            )
            if not packet:
                return GAME_FAILED
        if prior.answers:
            numbers = packets.numbers_of(packet)
            for a in range(min(len(out), len(numbers))):
                out[a] = numbers[a]
            return ANSWERED
        key = packets.key_of(packet)
        legal = packets.actions_of(packet)
        x = index.find(prior.sets, packets.player_of(packet), key, legal, -1)
        if x == index.CLASH:
            x = index.find(prior.sets, packets.player_of(packet), key, legal[:0], -1)
            return _over_legal(prior, x, legal, out)
        if x == index.ABSENT and prior.complete:
            return NO_ANSWER
    for a in range(len(out)):
        out[a] = prior.rows[prior.sets.sets[x].first + a] if x >= 0 else 1.0 / len(out)
    return ANSWERED
