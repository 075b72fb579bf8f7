"""Ours: rules that learn a response to fixed opponents, and measure it."""

import math
from typing import NamedTuple

from open_spiel_localomd._rules.base import Column, Step, Work, keeps, read_step
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import Record, inline

_GIVEN_SHARE = 0.2
# These two are for losses that span about 1.
_CURIOSITY = 1.5
_CAUTION = 0.2


@keeps(
    Column("row", "sampler", "distribution"),
    Column("row", "given", "distribution"),
    Column("row", "mean"),
    Column("row", "tries", "nonnegative"),
)
class Search(NamedTuple):
    """Tree search over the learner's information sets, with confidence bounds.

    `sampler` is the action to try next, and `prob` the one that looks best. `given`
    is the policy under attack, which is a good first guess at its own best response.
    """

    def learn(self, work: Work, episode: Record) -> None:
        loss = work.losses[episode.number, episode.learner]
        for i in range(episode.end - 1, episode.start - 1, -1):
            loss = _update(work, read_step(work, i), loss)


@inline
def _update(work: Work, step: Step, loss: float) -> float:
    """Takes in the loss after a step, and returns the loss to pass on."""
    stat = work.stats[step.set]
    played = work.rows[step.first + step.action]
    stat.visits += 1
    played.tries += 1
    # The n-th try counts n times, since the play after it keeps improving.
    played.mean += (loss - played.mean) * 2 / (played.tries + 1)
    usual = 0.0
    for a in range(step.size):
        row = work.rows[step.first + a]
        usual += row.tries * row.mean / stat.visits

    trial = 0
    best = 0
    lowest = math.inf
    safest = math.inf
    for a in range(step.size):
        row = work.rows[step.first + a]
        guess = (row.tries * row.mean + usual) / (row.tries + 1)
        prior = _GIVEN_SHARE * row.given + (1 - _GIVEN_SHARE) / step.size
        hope = guess - _CURIOSITY * prior * math.sqrt(stat.visits) / (row.tries + 1)
        fear = guess + _CAUTION * (1 - row.given) / math.sqrt(row.tries + 1)
        if hope < lowest:
            trial = a
            lowest = hope
        if fear < safest:
            best = a
            safest = fear
    for a in range(step.size):
        row = work.rows[step.first + a]
        row.sampler = a == trial
        row.prob = a == best
    # Earlier moves are not blamed for an experiment.
    chosen = work.rows[step.first + best]
    return chosen.mean if best != step.action and chosen.tries else loss


class Tally(NamedTuple):
    """Learns nothing. Keeps the mean and spread of a weighted sum of the losses."""

    weights: Array  # For each player.
    moments: Array  # The count, the mean, and the summed squares about the mean.

    def learn(self, work: Work, episode: Record) -> None:
        value = 0.0
        moments = self.moments
        for player in range(len(self.weights)):
            value += self.weights[player] * work.losses[episode.number, player]
        moments[0] += 1
        gap = value - moments[1]
        moments[1] += gap / moments[0]
        moments[2] += gap * (value - moments[1])
