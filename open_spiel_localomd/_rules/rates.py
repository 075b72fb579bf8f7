"""The local learning rates η(x). To add one, write its class and name it in RATES."""

import math
from typing import NamedTuple

from open_spiel_localomd._rules.base import Column, Step, Work, keeps
from open_spiel_localomd._rules.mirror import mean_loss
from open_spiel_localomd._runtime.intrinsics import few
from open_spiel_localomd._runtime.jit import Part, Record, interface

# Within these bounds no step overflows.
LEAST_RATE = 1e-100
GREATEST_RATE = 1e15


@interface
def current_rate(rate: Part, stat: Record) -> float:
    """ηᵗ(x), the rate that the set's last visit left."""
    raise NotImplementedError


@interface
def next_rate(rate: Part, work: Work, step: Step, td_error: float) -> float:
    """The paper's UPDATE: ηᵗ⁺¹(x), which must not exceed ηᵗ(x).

    `work.vector` holds ℓ̃, and `td_error` is its importance-weighted part: ℓ̃(a)
    itself where there is no baseline. The set's `visits` leaves out this visit.
    """
    return current_rate(rate, work.stats[step.set])


class Constant(NamedTuple):
    eta: float

    def current_rate(self, stat: Record) -> float:
        return self.eta


@keeps(Column("set", "rate", "positive"))
class PerSet(NamedTuple):
    """A constant for each set, which the solver computes from the tree."""

    def current_rate(self, stat: Record) -> float:
        return stat.rate


class Count(NamedTuple):
    """η / √(1 + visits), from the paper's theorem on adaptive rates."""

    eta: float = 3.0

    def current_rate(self, stat: Record) -> float:
        return self.eta / math.sqrt(1.0 + stat.visits)

    def next_rate(self, work: Work, step: Step, td_error: float) -> float:
        return self.eta / math.sqrt(2.0 + work.stats[step.set].visits)


@keeps(Column("set", "energy", "nonnegative"))
class Adaptive(NamedTuple):
    """η / √(1 + Σ ℓ̃(a)²), from the same theorem. `energy` sums the `td_error`²."""

    eta: float = 5.0

    def current_rate(self, stat: Record) -> float:
        return self.eta / math.sqrt(1.0 + stat.energy)

    def next_rate(self, work: Work, step: Step, td_error: float) -> float:
        stat = work.stats[step.set]
        stat.energy += td_error * td_error
        return current_rate(self, stat)


@keeps(Column("set", "energy", "nonnegative"))
class Variance(NamedTuple):
    """Ours: η / √(floor + Σ variance of ℓ̃ under the policy).

    The first variance counts `first` times. Otherwise one sample would decide the
    policy at a rarely visited set.
    """

    eta: float = 1.0
    floor: float = 0.1
    first: float = 1.0

    def current_rate(self, stat: Record) -> float:
        return self.eta / math.sqrt(self.floor + stat.energy)

    def next_rate(self, work: Work, step: Step, td_error: float) -> float:
        mean = mean_loss(work, step)
        variance = 0.0
        for a in range(few(step.size)):
            gap = work.vector[a] - mean
            variance += work.rows[step.first + a].prob * gap * gap
        stat = work.stats[step.set]
        stat.energy += variance * (self.first if stat.energy == 0 else 1.0)
        return current_rate(self, stat)


# The rates that need nothing but η. Each class's default is the default η.
RATES: dict[str, Part] = {"variance": Variance, "adaptive": Adaptive, "count": Count}
