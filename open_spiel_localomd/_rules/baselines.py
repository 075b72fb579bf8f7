"""Control variates for the loss. They are ours: the paper has none.

With a baseline b, a set's loss vector is ℓ̃ = b + eₐ·(q - b(a)) / μˢ(a|x). Its
expectation does not depend on b, and its variance falls as b nears the truth. See
Schmid et al. 2019 (VR-MCCFR) and Davis et al. 2020.
"""

from typing import NamedTuple

from open_spiel_localomd._jit import Array, Part, Record, few, inline, interface
from open_spiel_localomd._rules.base import Column, Step, Work, keeps, read_step
from open_spiel_localomd._rules.mirror import clear_vector


@interface
def predict(baseline: Part, work: Work, step: Step) -> None:
    """Writes b(x, ·) to `work.vector`."""
    clear_vector(work, step)


@interface
def observe(baseline: Part, work: Work, step: Step, q: float) -> None:
    """Sees the loss that arrived at the learner's action."""


@interface
def survey(baseline: Part, work: Work, episode: Record) -> None:
    """Notes what it needs of the policies that played an episode."""


@interface
def back_up(
    baseline: Part, work: Work, learner: int, i: int, step: Step, v: float
) -> tuple[float, float]:
    """Stores `v` as the value of the child that step `i` reached.

    Returns the node's new value and, where the step is not the learner's choice, a
    term of mean 0 that offsets its luck.
    """
    return v, 0.0


class NoBaseline(NamedTuple):
    """The paper's plain importance weighting."""


@keeps(
    Column("action", "mean", dtype="f4"),
    Column("action", "samples", "nonnegative", "u1"),
)
class InfosetBaseline(NamedTuple):
    """A running mean of the q that arrives at each action.

    It starts from 0 as if from 8 samples, since a baseline that jumps to one noisy
    sample adds variance. Its step falls no lower than 1/28, to follow the policies.
    """

    def predict(self, work: Work, step: Step) -> None:
        for a in range(few(step.size)):
            work.vector[a] = work.rows[step.first + a].mean

    def observe(self, work: Work, step: Step, q: float) -> None:
        row = work.rows[step.first + step.action]
        row.samples = min(row.samples + 1, 20)
        row.mean += (q - row.mean) / (row.samples + 8)


class HistoryBaseline(NamedTuple):
    """A value V for each node, learned from sampled episodes alone.

    Two players who share a constant sum share V, with opposite signs. Otherwise
    each player has its own.
    """

    values: Array  # [channel, node]
    chance: Array
    # `_weigh` of each step, taken as its episode ends. Only simultaneous updates
    # need it, since there an opponent's policy may move before the learner's turn.
    surveyed: Array

    def predict(self, work: Work, step: Step) -> None:
        channel, sign = _side(self, step.player)
        for a in range(few(step.size)):
            work.vector[a] = sign * self.values[channel, step.children + a]

    def survey(self, work: Work, episode: Record) -> None:
        if len(self.surveyed):
            channel, _ = _side(self, episode.learner)
            for i in range(episode.start, episode.end):
                weighed = _weigh(self, work, channel, read_step(work, i))
                self.surveyed[i, 0], self.surveyed[i, 1], self.surveyed[i, 2] = weighed

    def back_up(
        self, work: Work, learner: int, i: int, step: Step, v: float
    ) -> tuple[float, float]:
        channel, sign = _side(self, learner)
        if len(self.surveyed) and step.player != learner:
            noted = self.surveyed
            mean, sampled, odds = noted[i, 0], noted[i, 1], noted[i, 2]
        else:
            mean, sampled, odds = _weigh(self, work, channel, step)
        self.values[channel, step.children + step.action] = sign * v
        return sign * mean + odds * (v - sign * sampled), sign * (mean - sampled)


@inline
def _side(baseline: HistoryBaseline, player: int) -> tuple[int, float]:
    """A player's channel of V, and the sign that turns it into that player's loss."""
    return (0, 1.0 - 2.0 * player) if len(baseline.values) == 1 else (player, 1.0)


@inline
def _weigh(
    baseline: HistoryBaseline, work: Work, channel: int, step: Step
) -> tuple[float, float, float]:
    """The children's mean V, and the V and the probability of the one reached."""
    values, mean = baseline.values, 0.0
    if step.player < 0:
        odds = baseline.chance[step.first + step.action]
        for a in range(few(step.size)):
            mean += baseline.chance[step.first + a] * values[channel, step.children + a]
    else:
        odds = work.rows[step.first + step.action].prob
        for a in range(few(step.size)):
            mean += work.rows[step.first + a].prob * values[channel, step.children + a]
    return mean, values[channel, step.children + step.action], odds
