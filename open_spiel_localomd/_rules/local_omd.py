"""LocalOMD's update: Algorithm 2 of Fiegel et al. 2023."""

import math
from typing import NamedTuple

from open_spiel_localomd._jit import Part, Record, inline
from open_spiel_localomd._rules import baselines
from open_spiel_localomd._rules.base import Column, Step, Work, keeps, read_step, sized
from open_spiel_localomd._rules.mirror import descend
from open_spiel_localomd._rules.rates import current_rate, next_rate

# q is divided by μˢ at every depth, and would overflow in games of hundreds of
# moves. The paper's ℓ̃ is of the order of κ, so this binds only where κ is as large.
_GREATEST_LOSS = 1e15


@keeps(Column("action", "sampler", "distribution"))
class LocalOMD(NamedTuple):
    baseline: Part
    rate: Part
    mirror: Part
    # Ours, and biased if finite: the most that the weight μ(a|x)/μˢ(a|x) may be in
    # the mean loss that an optimistic step passes to its parent.
    ratio_limit: float = math.inf

    def behaviour(self, work: Work, episode: Record, step: Step, row: int) -> float:
        return work.rows[row].sampler

    def admit(self, work: Work, row: int) -> None:
        work.rows[row].sampler = work.rows[row].prob

    def review(self, work: Work, episode: Record) -> None:
        baselines.survey(self.baseline, work, episode)

    def learn(self, work: Work, episode: Record) -> None:
        q = value = work.losses[episode.number, episode.learner]
        for i in range(episode.end - 1, episode.start - 1, -1):
            step = read_step(work, i)
            if step.size == 2:
                q, value = _pass(
                    self, work, episode.learner, i, sized(step, 2), q, value
                )
            else:
                q, value = _pass(self, work, episode.learner, i, step, q, value)


@inline
def _pass(
    rule: LocalOMD, work: Work, learner: int, i: int, step: Step, q: float, value: float
) -> tuple[float, float]:
    """Carries the loss q and the baseline's value back over step `i`."""
    if step.player == learner and step.size > 1:
        q = _local_step(rule, work, step, q)
        return q, baselines.back_up(rule.baseline, work, learner, i, step, value)[0]
    value, luck = baselines.back_up(rule.baseline, work, learner, i, step, value)
    return q + luck, value


@inline
def _local_step(rule: LocalOMD, work: Work, step: Step, q: float) -> float:
    baselines.predict(rule.baseline, work, step)
    row = work.rows[step.first + step.action]
    sampler = row.sampler
    over_limit = max(row.prob - rule.ratio_limit * sampler, 0.0)
    surprise = (q - work.vector[step.action]) * (1.0 / sampler)
    surprise = min(max(surprise, -_GREATEST_LOSS), _GREATEST_LOSS)
    work.vector[step.action] += surprise  # Now ℓ̃.
    baselines.observe(rule.baseline, work, step, q)

    old = current_rate(rule.rate, work.stats[step.set])
    new = next_rate(rule.rate, work, step, surprise)
    return descend(rule.mirror, work, step, old, new) - over_limit * surprise
