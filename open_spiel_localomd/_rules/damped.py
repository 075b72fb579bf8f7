"""Ours: the optimistic step under the entropy, damped so that it keeps converging."""

import math
from typing import NamedTuple

from open_spiel_localomd._rules.base import Column, Step, Work, keeps
from open_spiel_localomd._rules.mirror import mean_loss
from open_spiel_localomd._runtime.intrinsics import bits_of, few, float_of, multiply_add
from open_spiel_localomd._runtime.jit import Part, Record, inline, interface

_LN_2 = math.log(2)
_LOG2_E = 1 / math.log(2)
_ROUNDER = 1.5 * 2**52  # Adding it leaves a number's nearest integer in its last bits.
_SHALLOWEST = 3.0

# How much of the lead's change a step takes, and how fast the lead forgets.
_LEAD_SHARE = 0.6
_LEAD_DECAY = 0.35


@inline
def quick_exp(x: float) -> float:
    """eˣ to within 5 parts in a million, for x from -700 to 0, without a call."""
    rounded = multiply_add(x, _LOG2_E, _ROUNDER)
    f = multiply_add(x, _LOG2_E, _ROUNDER - rounded)
    square = f * f
    high = multiply_add(f, 0.05591786, multiply_add(square, 0.00957010, 0.24024745))
    power = multiply_add(square, high, multiply_add(f, 0.69312181, 0.99999926))
    return float_of(bits_of(power) + (bits_of(rounded) << 52))


@inline
def rough_log(x: float) -> float:
    """log x to within 0.06, for x from 1 up."""
    return (bits_of(x) * 2.0**-52 - 1023.0) * _LN_2


@interface
def weighed(start: Part, stat: Record, row: Record, weight: float) -> float:
    """The weight times the row's initial probability, up to a factor for the set."""
    return weight


class FromUniform(NamedTuple):
    pass


@keeps(Column("row", "start", "nonnegative"))
class FromGiven(NamedTuple):
    def weighed(self, stat: Record, row: Record, weight: float) -> float:
        if stat.visits == 1:  # The policy is still the initial one.
            row.start = row.prob
        return row.start * weight


@keeps(Column("row", "score", dtype="f4"), Column("row", "lead", dtype="f4"))
class Damped(NamedTuple):
    """`Optimistic(Mirror(Entropy()))` in one pass, with a floor and a pull.

    A row's `score` is minus its summed losses, relative to the set's best. The policy
    is the initial one times exp(η·score), which is what the stabilised step comes to.

    An action whose logarithm has sunk far takes as long to come back, and the
    opponent meanwhile forgets how to answer it. So at the n-th visit no logarithm is
    more than 3 + log n below the best, beyond where it started. With a `pull`, each
    step also goes the share pull/√n of the way back to the initial policy. That
    alone would be a constant temperature, so past `young` visits it fades as n^(-1/4).
    """

    start: Part
    pull: float
    young: float

    def mirror_step(self, work: Work, step: Step, old: float, new: float) -> float:
        stat = work.stats[step.set]
        mean = mean_loss(work, step)
        stat.visits += 1
        top = _new_scores(self, work, step, mean)
        _new_policy(self, work, step, top, new)
        return mean


@inline
def _new_scores(damped: Damped, work: Work, step: Step, mean: float) -> float:
    """Moves the leads, puts the scores into `work.vector`, and returns the best."""
    youth = 1.0 / math.sqrt(work.stats[step.set].visits)
    kept = 1.0
    top = -math.inf
    if damped.pull:
        fading = math.sqrt(min(math.sqrt(damped.young) * youth, 1.0))
        kept -= damped.pull * youth * fading
    for a in range(few(step.size)):
        row = work.rows[step.first + a]
        loss = work.vector[a] - mean
        change = loss - _LEAD_DECAY * youth * row.lead
        row.lead += change
        work.vector[a] = kept * row.score - (loss + _LEAD_SHARE * change)
        top = max(top, work.vector[a])
    return top


@inline
def _new_policy(damped: Damped, work: Work, step: Step, top: float, eta: float) -> None:
    """Stores the scores, no lower than the floor, and their softmax."""
    stat = work.stats[step.set]
    total = 0.0
    floor = -_SHALLOWEST - rough_log(stat.visits)
    for a in range(few(step.size)):
        row = work.rows[step.first + a]
        score = work.vector[a] - top
        row.score = max(score, floor / eta)
        weight = quick_exp(max(score * eta, floor))
        work.vector[a] = weighed(damped.start, stat, row, weight)
        total += work.vector[a]
    share = 1.0 / total
    for a in range(few(step.size)):
        work.rows[step.first + a].prob = work.vector[a] * share
