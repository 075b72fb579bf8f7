"""LocalOMD's update: Algorithm 2 of Fiegel et al. 2023."""

import math
from typing import NamedTuple

from open_spiel_localomd._rules import baselines
from open_spiel_localomd._rules.base import (
    Column,
    Step,
    Work,
    keeps,
    read_step,
    sized,
    with_vector,
)
from open_spiel_localomd._rules.mirror import mirror_step
from open_spiel_localomd._rules.rates import current_rate, next_rate
from open_spiel_localomd._runtime.intrinsics import few, natural, short_vector
from open_spiel_localomd._runtime.jit import Part, Record, inline

# q is divided by μˢ at every depth, and would overflow in games of hundreds of
# moves. The paper's ℓ̃ is of the order of κ, so this binds only where κ is as large.
GREATEST_LOSS = 1e15
# Where an episode meets one set many times, a bud's value and the baseline beyond it
# can feed each other without end. So a bud counts q as at most so many losses.
_BUD_LIMIT = 100.0


@keeps(Column("row", "sampler", "distribution"))
class LocalOMD(NamedTuple):
    baseline: Part
    rate: Part
    mirror: Part
    # Both are ours, and trade a bias for less noise. The bias goes as the baseline
    # nears the truth. `td_weight` multiplies the importance-weighted correction to the
    # baseline. `ratio_limit` is the most that the weight μ(a|x)/μˢ(a|x) may be in the
    # mean loss that an optimistic step passes to its parent.
    td_weight: float = 1.0
    ratio_limit: float = math.inf

    def behaviour(self, work: Work, episode: Record, step: Step, row: int) -> float:
        return work.rows[row].sampler

    def review(self, work: Work, episode: Record) -> None:
        baselines.survey(
            self.baseline, work, episode.learner, episode.start, episode.end
        )

    def learn(self, work: Work, episode: Record) -> None:
        loss = work.losses[episode.number, episode.learner]
        _carry(self, work, episode.learner, episode.start, episode.end, loss, loss)


class Growing(NamedTuple):
    """Ours: LocalOMD with one baseline within the grown tree, and another beyond."""

    within: LocalOMD
    beyond: LocalOMD

    def review(self, work: Work, episode: Record) -> None:
        baselines.survey(
            self.within.baseline, work, episode.learner, episode.start, episode.edge
        )

    def learn(self, work: Work, episode: Record) -> None:
        learner = episode.learner
        start = episode.start
        edge = episode.edge
        q = work.losses[episode.number, learner]
        value = 0.0
        limit = _BUD_LIMIT * max(abs(q), 1.0)
        if edge > start:
            last = read_step(work, edge - 1)
            value = baselines.value_of(work, learner, last.children + last.action)
        q = _carry(self.beyond, work, learner, edge, episode.end, q, value)
        value += episode.blend * (min(max(q, -limit), limit) - value)
        _carry(self.within, work, learner, start, edge, q, value)


@inline
def _carry(
    rule: LocalOMD, work: Work, learner: int, start: int, end: int, q: float, v: float
) -> float:
    """Goes back over some steps, and returns the loss that arrives before them."""
    learner = natural(learner)
    short = with_vector(work, short_vector())
    for i in range(end - 1, start - 1, -1):
        step = read_step(work, i)
        if step.size == 2:
            q, v = _pass(rule, short, learner, i, sized(step, 2), q, v)
        elif step.size == 3:
            q, v = _pass(rule, short, learner, i, sized(step, 3), q, v)
        elif step.player < 0:  # So that no player's step tests for wide chance.
            v, luck = baselines.back_up(rule.baseline, work, learner, i, step, v)
            q += luck
        else:
            q, v = _pass(rule, work, learner, i, step, q, v)
    return q


@inline
def _pass(
    rule: LocalOMD, work: Work, learner: int, i: int, step: Step, q: float, value: float
) -> tuple[float, float]:
    """Carries the loss q and the baseline's value back over step `i`."""
    if step.player == learner and few(step.size) > 1:
        q = _local_step(rule, work, step, q, value)
        return q, baselines.back_up(rule.baseline, work, learner, i, step, value)[0]
    value, luck = baselines.back_up(rule.baseline, work, learner, i, step, value)
    return q + luck, value


@inline
def _local_step(
    rule: LocalOMD, work: Work, step: Step, q: float, value: float
) -> float:
    baselines.predict(rule.baseline, work, step, value)
    row = work.rows[step.first + few(step.action)]
    sampler = row.sampler
    over_limit = max(row.prob - rule.ratio_limit * sampler, 0.0)
    td_error = (q - work.vector[step.action]) * (rule.td_weight / sampler)
    td_error = min(max(td_error, -GREATEST_LOSS), GREATEST_LOSS)
    work.vector[step.action] += td_error  # Now ℓ̃.
    baselines.observe(rule.baseline, work, step, q, value)

    old = current_rate(rule.rate, work.stats[step.set])
    new = next_rate(rule.rate, work, step, td_error)
    return mirror_step(rule.mirror, work, step, old, new) - over_limit * td_error
