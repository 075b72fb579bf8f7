"""Turns a player's return into its loss: (zero - return) · scale."""

import math
from typing import Literal

import numpy as np
import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.inspection import requirements
from open_spiel_localomd._rules.local_omd import GREATEST_LOSS
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import inline, routine

# "bounds" maps the declared utilities to [0, 1], as the paper does. "sampled" takes the
# zero and the scale from the mean and the span of the first returns. "raw" only changes
# the sign.
Units = Literal["bounds", "sampled", "raw"]

# For each player: the return whose loss is 0, the loss of one game unit, the least and
# the greatest return, the episodes seen, and whether the first two are learned.
SCALE = np.dtype(
    [(name, "f8") for name in ("zero", "scale", "low", "high", "seen", "learns")]
)
# So many episodes are watched, and more until two returns have differed.
WATCHED = 2000


def new_scales(game: pyspiel.Game, units: Units) -> Array:
    scales = np.zeros(game.num_players(), SCALE)
    scales["learns"] = units == "sampled"
    scales["scale"] = units == "raw"
    if units == "bounds":
        requirements.check_bounds(game)
        scales["zero"] = game.max_utility()
        scales["scale"] = 1.0 / kinds.utility_range(game)
    return scales


@inline
def is_watching(scales: Array) -> bool:
    return scales[0].seen < WATCHED or scales[0].scale == 0


@routine
def widen(scales: Array, returns: Array) -> None:
    """Takes an episode into the span, before it is scored."""
    span = 0.0
    for player in range(len(scales)):
        own = scales[player]
        value = returns[player]
        if own.seen == 0:
            own.low = own.high = value
            own.zero = value if own.learns else own.zero
        own.low = min(own.low, value)
        own.high = max(own.high, value)
        span = max(span, own.high - own.low)
    if scales[0].learns and span > 0 and math.isfinite(1.0 / span):
        for player in range(len(scales)):
            scales[player].scale = 1.0 / span


@routine
def recentre(scales: Array, returns: Array) -> None:
    """Takes an episode into the mean, after it is scored, so as to add no bias."""
    for player in range(len(scales)):
        own = scales[player]
        own.seen += 1
        if own.learns:
            own.zero += (returns[player] - own.zero) / own.seen


@inline
def loss_of(scales: Array, player: int, value: float) -> float:
    loss = (scales[player].zero - value) * scales[player].scale
    return min(max(loss, -GREATEST_LOSS), GREATEST_LOSS)
