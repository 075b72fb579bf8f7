"""Turns a number in [0, 1) into a move."""

import numpy as np

from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._game.kinds import MANY_OUTCOMES
from open_spiel_localomd._rules import wide_chance
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import inline

# An action's position; where its share of [0, 1) starts; that share's size.
Pick = tuple[int, float, float]


@inline
def by_policy(probabilities: Array, first: int, size: int, u: float) -> Pick:
    """The action whose share of [0, 1) holds `u`."""
    total = 0.0
    action = 0
    start = 0.0
    for a in range(size - 1):
        total += probabilities[first + a]
        action += total <= u
        start = total if total <= u else start
    return action, start, np.float64(probabilities[first + action])


@inline
def by_chance(probabilities: Array, first: int, size: int, u: float) -> Pick:
    """As `by_policy`, for chance, which may have many outcomes."""
    start = 0.0
    likeliest = 0
    for a in range(size):
        if u < start + probabilities[first + a]:
            return a, start, probabilities[first + a]
        start += probabilities[first + a]
    for a in range(size):  # Rounding left a gap.
        if probabilities[first + a] > probabilities[first + likeliest]:
            likeliest = a
    return likeliest, u, 0.0


@inline
def in_packet(packet: int, u: float) -> Pick:
    probabilities = packets.numbers_of(packet)
    size = len(probabilities)
    if size > MANY_OUTCOMES:
        totals = packets.totals_of(packet)
        a = wide_chance.search(totals, u)
        if a < size:
            return a, totals[a - 1] if a else 0.0, probabilities[a]
    return by_chance(probabilities, 0, size, u)


@inline
def uniformly(size: int, u: float) -> Pick:
    action = min(int(u * size), size - 1)
    return action, action / size, 1.0 / size
