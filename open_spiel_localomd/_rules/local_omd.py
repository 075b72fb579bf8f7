"""LocalOMD's update: Algorithm 2 of Fiegel et al. 2023."""

from typing import NamedTuple

from open_spiel_localomd._jit import Part, Record, inline
from open_spiel_localomd._rules import baselines
from open_spiel_localomd._rules.base import Column, Work, keeps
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

    def behaviour(self, work: Work, episode: Record, step: Record, row: int) -> float:
        return work.rows[row].sampler

    def admit(self, work: Work, row: int) -> None:
        work.rows[row].sampler = work.rows[row].prob

    def review(self, work: Work, episode: Record) -> None:
        baselines.survey(self.baseline, work, episode)

    def learn(self, work: Work, episode: Record) -> None:
        q = value = work.losses[episode.number, episode.learner]
        for i in range(episode.end - 1, episode.start - 1, -1):
            step = work.steps[i]
            if step.player == episode.learner and step.count > 1:
                q = _local_step(self, work, step, q)
            else:
                q += baselines.correction(self.baseline, step)
            value = baselines.back_up(self.baseline, work, episode.learner, step, value)


@inline
def _local_step(rule: LocalOMD, work: Work, step: Record, q: float) -> float:
    baselines.predict(rule.baseline, work, step)
    sampler = work.rows[step.first + step.action].sampler
    surprise = (q - work.vector[step.action]) / sampler
    surprise = min(max(surprise, -_GREATEST_LOSS), _GREATEST_LOSS)
    work.vector[step.action] += surprise  # Now ℓ̃.
    baselines.observe(rule.baseline, work, step, q)

    old = current_rate(rule.rate, work.stats[step.set])
    new = next_rate(rule.rate, work, step, surprise)
    return descend(rule.mirror, work, step, old, new)
