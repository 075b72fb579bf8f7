"""A learning-rate rule written in Python, called from the compiled update."""

import ctypes
import numbers
from collections.abc import Callable
from typing import NamedTuple

from open_spiel_localomd._engines.hooks import Hook
from open_spiel_localomd._engines.table import Table
from open_spiel_localomd._game.infosets import describe
from open_spiel_localomd._jit import Record, call_back
from open_spiel_localomd._rules.base import Column, Step, Work, keeps
from open_spiel_localomd._rules.rates import LEAST_RATE, current_rate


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
class Callback(NamedTuple):
    eta: float
    address: int

    def current_rate(self, stat: Record) -> float:
        return stat.chosen if stat.chosen > 0 else self.eta

    def next_rate(self, work: Work, step: Step, surprise: float) -> float:
        stat = work.stats[step.set]
        stat.energy += surprise * surprise
        stat.chosen = current_rate(self, stat)
        stat.chosen = call_back(self.address, step.set, surprise)
        return stat.chosen


class UserRate(Hook):
    """Checks a rule's answers. No exception can cross compiled code, so after one
    the round ends with unchanged rates, and `after` then raises it.
    """

    table: Table  # The solver sets it, once it has one.

    def __init__(self, rule: Callable[[Visit], float], eta: float) -> None:
        self._rule, self._round = rule, 0
        self._error: BaseException | None = None
        prototype = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.c_double)
        self._pointer = prototype(self._answer)
        self.part = Callback(
            eta, ctypes.cast(self._pointer, ctypes.c_void_p).value or 0
        )

    def _answer(self, x: int, loss: float) -> float:
        infosets, stats = self.table.infosets, self.table.stats
        old = float(stats["chosen"][x])
        if self._error is None:
            try:
                visits, energy = int(stats["visits"][x]) + 1, float(stats["energy"][x])
                player, key = infosets.name(x)
                visit = Visit(self._round, player, key, visits, loss, energy, old)
                return _checked(self._rule(visit), visit)
            except BaseException as error:
                self._error = error
        return old

    def before(self, rounds: int, begun: bool) -> int:
        self._round = rounds + 1
        return 1

    def after(self) -> None:
        error, self._error = self._error, None
        if error is not None:
            raise error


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
    where = describe(visit.player, visit.information_state)
    raise ValueError(f"The rate rule {problem[0]} at the {where}: {problem[1]}.")
