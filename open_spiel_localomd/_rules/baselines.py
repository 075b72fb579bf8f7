"""Control variates for the loss. They are ours: the paper has none.

With a baseline b, a set's loss vector is ℓ̃ = b + eₐ·(q - b(a)) / μˢ(a|x). Its
expectation does not depend on b, and its variance falls as b nears the truth. See
Schmid et al. 2019 (VR-MCCFR) and Davis et al. 2020.
"""

from typing import NamedTuple

from open_spiel_localomd._rules import wide_chance
from open_spiel_localomd._rules.base import Column, Step, Work, keeps, read_step
from open_spiel_localomd._rules.mirror import clear_vector
from open_spiel_localomd._runtime.intrinsics import few, natural
from open_spiel_localomd._runtime.jit import Part, inline, interface


@interface
def predict(baseline: Part, work: Work, step: Step, v: float) -> None:
    """Writes b(x, ·) to `work.vector`. `v` is the value that `back_up` is to get."""
    clear_vector(work, step)


@interface
def observe(baseline: Part, work: Work, step: Step, q: float, v: float) -> None:
    """Sees the loss that arrived at the learner's action."""


@interface
def survey(baseline: Part, work: Work, learner: int, start: int, end: int) -> None:
    """Notes what it needs of the policies that played these steps."""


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


@keeps(Column("row", "mean", dtype="f4"), Column("row", "samples", "nonnegative", "u1"))
class InfosetBaseline(NamedTuple):
    """A running mean of the q that arrives at each row.

    It starts from 0 as if from `prior` samples, since a baseline that jumps to one
    noisy sample adds variance. It counts at most 20 more, to follow the policies.
    """

    prior: int

    def predict(self, work: Work, step: Step, v: float) -> None:
        for a in range(few(step.size)):
            work.vector[a] = work.rows[step.first + a].mean

    def observe(self, work: Work, step: Step, q: float, v: float) -> None:
        row = work.rows[step.first + step.action]
        row.samples = min(row.samples + 1, 20)
        row.mean += (q - row.mean) / (row.samples + self.prior)


@keeps(
    Column("set", "centre", dtype="f4"),
    Column("set", "spread", "nonnegative", "f4"),
    Column("row", "slope", dtype="f4"),
)
class SlopedBaseline(NamedTuple):
    """The infoset baseline, plus a learned multiple of the luck so far.

    Beyond the grown tree, `v` is the value of the bud at which the episode left it.
    A bud knows what the player does not, such as the opponent's cards. So at each
    row, q is regressed on how far `v` lies from its usual value at the set.
    """

    level: InfosetBaseline

    def predict(self, work: Work, step: Step, v: float) -> None:
        luck = v - work.stats[step.set].centre
        for a in range(few(step.size)):
            row = work.rows[step.first + a]
            work.vector[a] = row.mean + row.slope * luck

    def observe(self, work: Work, step: Step, q: float, v: float) -> None:
        stat = work.stats[step.set]
        row = work.rows[step.first + step.action]
        luck = v - stat.centre
        share = 1.0 / min(stat.visits + 1.0, 32.0)
        stat.centre += share * luck
        stat.spread += share * (luck * luck - stat.spread)
        q -= row.slope * luck
        if stat.spread > 0:
            slope = (q - row.mean) * luck / (stat.spread * (row.samples + 4))
            row.slope = min(max(row.slope + slope, -4.0), 4.0)
        observe(self.level, work, step, q, v)


class HistoryBaseline(NamedTuple):
    """A value V for each node, learned from sampled episodes alone.

    With one channel, two players who share a constant sum share V, with opposite
    signs. Otherwise each player has its own.
    """

    also: Part = NoBaseline()  # Another baseline, to be kept up to date.

    def predict(self, work: Work, step: Step, v: float) -> None:
        channel, sign = _side(work, step.player)
        for a in range(few(step.size)):
            work.vector[a] = sign * work.values[channel, step.children + a]

    def observe(self, work: Work, step: Step, q: float, v: float) -> None:
        observe(self.also, work, step, q, v)

    def survey(self, work: Work, learner: int, start: int, end: int) -> None:
        if len(work.surveyed):
            channel, _ = _side(work, learner)
            for i in range(start, end):
                weighed = _weigh(work, channel, read_step(work, i))
                work.surveyed[i, 0], work.surveyed[i, 1], work.surveyed[i, 2] = weighed

    def back_up(
        self, work: Work, learner: int, i: int, step: Step, v: float
    ) -> tuple[float, float]:
        channel, sign = _side(work, learner)
        if len(work.surveyed) and step.player != learner:
            noted = work.surveyed
            mean = noted[i, 0]
            sampled = noted[i, 1]
            probability = noted[i, 2]
        else:
            mean, sampled, probability = _weigh(work, channel, step)
        work.values[channel, step.children + few(step.action)] = sign * v
        if _has_heap(work, step):
            own = slice(step.first, step.first + step.size)
            children = work.values[channel, step.children : step.children + step.size]
            heap = work.heaps[channel, own]
            wide_chance.update(heap, work.chance[own], children, step.action)
        value = sign * mean + probability * (v - sign * sampled)
        return value, sign * (mean - sampled)


@inline
def _side(work: Work, player: int) -> tuple[int, float]:
    """A player's channel of V, and the sign that turns it into that player's loss."""
    return (0, 1.0 - 2.0 * player) if len(work.values) == 1 else (natural(player), 1.0)


@inline
def value_of(work: Work, player: int, node: int) -> float:
    channel, sign = _side(work, player)
    return sign * work.values[channel, node]


@inline
def _has_heap(work: Work, step: Step) -> bool:
    is_wide_chance = step.player < 0 and step.size > wide_chance.FEW_OUTCOMES
    return is_wide_chance and work.heaps.shape[1] > 0


@inline
def _weigh(work: Work, channel: int, step: Step) -> tuple[float, float, float]:
    """The children's mean V, and the V and the probability of the one reached."""
    values = work.values
    mean = 0.0
    if step.player < 0:
        probability = work.chance[step.first + step.action]
        if _has_heap(work, step):
            mean = work.heaps[channel, step.first + 1]
        else:
            for a in range(few(step.size)):
                mean += work.chance[step.first + a] * values[channel, step.children + a]
    else:
        probability = work.rows[step.first + step.action].prob
        for a in range(few(step.size)):
            mean += work.rows[step.first + a].prob * values[channel, step.children + a]
    return mean, values[channel, step.children + step.action], probability
