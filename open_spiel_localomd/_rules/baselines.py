"""Control variates for the loss. They are ours: the paper has none.

With a baseline b, a set's loss vector is ℓ̃ = b + eₐ·(q - b(a)) / μˢ(a|x). Its
expectation does not depend on b, and its variance falls as b nears the truth. See
Schmid et al. 2019 (VR-MCCFR) and Davis et al. 2020.
"""

from typing import NamedTuple

from open_spiel_localomd._jit import Array, Part, Record, inline, interface
from open_spiel_localomd._rules.base import Column, Work, keeps
from open_spiel_localomd._rules.mirror import clear_vector


@interface
def predict(baseline: Part, work: Work, step: Record) -> None:
    """Writes b(x, ·) to `work.vector`."""
    clear_vector(work, step)


@interface
def observe(baseline: Part, work: Work, step: Record, q: float) -> None:
    """Sees the loss that arrived at the learner's action."""


@interface
def survey(baseline: Part, work: Work, episode: Record) -> None:
    """Notes what it needs of the policies that played an episode."""


@interface
def correction(baseline: Part, step: Record) -> float:
    """A term of mean 0 that offsets the luck of a step that is not the learner's."""
    return 0.0


@interface
def back_up(baseline: Part, work: Work, learner: int, step: Record, v: float) -> float:
    """Stores `v` as the value of the step's child, and returns the node's value."""
    return v


class NoBaseline(NamedTuple):
    """The paper's plain importance weighting."""


@keeps(
    Column("action", "mean", dtype="f4"),
    Column("action", "samples", "nonnegative", "u1"),
)
class InfosetBaseline(NamedTuple):
    """A running mean of the q that arrives at each action, over about 20 samples."""

    def predict(self, work: Work, step: Record) -> None:
        for a in range(step.count):
            work.vector[a] = work.rows[step.first + a].mean

    def observe(self, work: Work, step: Record, q: float) -> None:
        row = work.rows[step.first + step.action]
        row.samples = min(row.samples + 1, 20)
        row.mean += (q - row.mean) / row.samples


class HistoryBaseline(NamedTuple):
    """A value V for each node, learned from sampled episodes alone.

    Two players who share a constant sum share V, with opposite signs. Otherwise
    each player has its own.
    """

    values: Array  # [channel, node]
    chance: Array

    def predict(self, work: Work, step: Record) -> None:
        channel, sign = _side(self, step.player)
        for a in range(step.count):
            work.vector[a] = sign * self.values[channel, step.children + a]

    def survey(self, work: Work, episode: Record) -> None:
        channel, sign = _side(self, episode.learner)
        for i in range(episode.start, episode.end):
            step = work.steps[i]
            if step.player != episode.learner or step.count == 1:
                _weigh(self, work, channel, sign, step)

    def correction(self, step: Record) -> float:
        return step.expected - step.sampled

    def back_up(self, work: Work, learner: int, step: Record, v: float) -> float:
        channel, sign = _side(self, learner)
        if step.player == learner:  # Its policy has just moved.
            _weigh(self, work, channel, sign, step)
        self.values[channel, step.children + step.action] = sign * v
        return step.expected + step.odds * (v - step.sampled)


@inline
def _side(baseline: HistoryBaseline, player: int) -> tuple[int, float]:
    """A player's channel of V, and the sign that turns it into that player's loss."""
    return (0, 1.0 - 2.0 * player) if len(baseline.values) == 1 else (player, 1.0)


@inline
def _odds(baseline: HistoryBaseline, work: Work, step: Record, a: int) -> float:
    row = step.first + a
    return baseline.chance[row] if step.player < 0 else work.rows[row].prob


@inline
def _weigh(
    baseline: HistoryBaseline, work: Work, channel: int, sign: float, step: Record
) -> None:
    mean = 0.0
    for a in range(step.count):
        value = baseline.values[channel, step.children + a]
        mean += _odds(baseline, work, step, a) * value
    step.expected = sign * mean
    step.sampled = sign * baseline.values[channel, step.children + step.action]
    step.odds = _odds(baseline, work, step, step.action + 0)
