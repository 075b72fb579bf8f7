"""A learning-rate rule written in Python, called from the compiled update."""

import numbers
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.kinds import set_name
from open_spiel_localomd._rules.base import Column, Step, Work, keeps
from open_spiel_localomd._rules.rates import LEAST_RATE, current_rate
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.callbacks import Callback, call_python
from open_spiel_localomd._runtime.jit import Record
from open_spiel_localomd._tabular.hooks import Hook
from open_spiel_localomd._tabular.table import Table


class Visit(NamedTuple):
    """What a rate rule of your own is told: the arguments of the paper's UPDATE.

    >>> import pyspiel
    >>> from open_spiel_localomd import LocalOMDSolver
    >>> def slowly(visit):
    ...     return (1 + visit.visits) ** -0.4
    >>> solver = LocalOMDSolver(pyspiel.load_game("kuhn_poker"), rate=slowly, seed=0)
    >>> solver.run(5000)
    >>> solver.nash_conv() < 0.1
    True

    Reference: Fiegel et al. 2023, Algorithm 2.
    """

    iteration: int  #: The round t, from 1.
    player: int
    information_state: str
    visits: int  #: Updates of this set, this one included.
    loss: float  #: ℓ̃ of the sampled action, less its baseline if there is one.
    squared_losses: float  #: The sum of `loss` squared over those visits.
    rate: float  #: The set's rate so far: `learning_rate` at its first visit.


@keeps(Column("set", "energy", "nonnegative"), Column("set", "chosen", "nonnegative"))
class Chosen(NamedTuple):
    eta: float
    link: Array  # Of the `Callback` that writes a set's `chosen`.
    question: Array  # The set and the loss.

    def current_rate(self, stat: Record) -> float:
        return stat.chosen if stat.chosen > 0 else self.eta

    def next_rate(self, work: Work, step: Step, td_error: float) -> float:
        stat = work.stats[step.set]
        stat.energy += td_error * td_error
        stat.chosen = current_rate(self, stat)
        self.question[0] = step.set
        self.question[1] = td_error
        call_python(self.link)
        return stat.chosen


class UserRate(Hook):
    """Checks a rule's answers. A round cannot stop halfway, so after an exception
    it ends with unchanged rates, and `after` then raises it.
    """

    def __init__(self, rule: Callable[[Visit], float], eta: float) -> None:
        self._rule = rule
        self._question = np.zeros(2)
        self._callback = Callback(self._answer)
        self.part = Chosen(eta, self._callback.link, self._question)

    def _answer(self) -> int:
        if not self._callback.has_raised:
            x = int(self._question[0])
            loss = float(self._question[1])
            stats = self._table.stats
            player, key = self._table.infosets.name(x)
            visits = int(stats["visits"][x]) + 1
            energy = float(stats["energy"][x])
            old = float(stats["chosen"][x])
            visit = Visit(self._round, player, key, visits, loss, energy, old)
            stats["chosen"][x] = _checked(self._rule(visit), visit)
        return 1

    def before(self, table: Table, rounds: int, begun: bool) -> float:
        self._table = table
        self._round = rounds + 1
        return 0

    def after(self) -> None:
        self._callback.reraise()


def _checked(rate: object, visit: Visit) -> float:
    if not isinstance(rate, numbers.Real) or not float(rate) >= LEAST_RATE:
        problem = f"returned {rate!r}", "return a positive number"
    elif float(rate) > visit.rate:
        problem = (
            f"raised the rate from {visit.rate:g} to {float(rate):g}",
            "rates must never increase, and start from learning_rate",
        )
    else:
        return float(rate)
    where = set_name(visit.player, visit.information_state)
    raise ValueError(f"The rate rule {problem[0]} at the {where}: {problem[1]}.")
