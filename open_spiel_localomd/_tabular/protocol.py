"""A round of episodes and updates (the paper's Algorithm 1), for both engines."""

import math
from typing import NamedTuple

import numpy as np

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import Record, inline
from open_spiel_localomd._tabular import units

CLOCK = np.dtype(
    [
        ("rounds", "i8"),  # Rounds finished.
        ("opened", "i8"),  # Rounds begun: one more while a round is under way.
        ("learned", "i8"),  # Episodes of that round already learned from.
        ("random", "u8"),  # The generator's state when learning last happened.
    ]
)


class Schedule(NamedTuple):
    """The part of an `Algorithm` and its state that does not depend on the rule."""

    clock: Array  # One CLOCK record.
    scales: Array  # See units.py.
    episodes: Array  # EPISODE records.
    losses: Array  # As in `Work`.
    weight: Array  # The rows' column.
    simultaneous: int
    weight_power: float


def new_clock(seed: int) -> Array:
    clock = np.zeros(1, CLOCK)
    clock["random"] = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    return clock


@inline
def round_weight(power: float, t: int) -> float:
    """t to the power 0, 1/2, 1, 3/2 or 2, without the cost of `pow`."""
    whole = (t if power >= 1 else 1.0) * (t if power >= 2 else 1.0)
    return whole * math.sqrt(t) if power != int(power) else whole


@inline
def open_round(schedule: Schedule) -> None:
    """Counts the current policies in the average, for one more round."""
    clock = schedule.clock[0]
    clock.opened += 1
    weight = round_weight(schedule.weight_power, clock.opened)
    for root in range(len(schedule.scales)):
        schedule.weight[root] += weight


@inline
def score(schedule: Schedule, episode: Record, returns: Array) -> None:
    """Notes the losses of an episode's learner, or of all if it has not just one."""
    scales = schedule.scales
    watching = units.is_watching(schedule.scales)
    if watching:
        units.widen(scales, returns)
    first = max(episode.learner, 0)
    for player in range(first, len(scales) if episode.learner < 0 else first + 1):
        loss = units.loss_of(scales, player, returns[player])
        schedule.losses[episode.number, player] = loss
    if watching:
        units.recentre(scales, returns)
