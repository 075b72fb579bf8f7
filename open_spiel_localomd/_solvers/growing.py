"""The solver for two-player constant-sum games that are too big to walk."""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.drivers.python_driver import PythonDriver
from open_spiel_localomd._game.explored.explorer import (
    AbandonedError,
    Explorer,
    objection,
)
from open_spiel_localomd._growing import stored_run, strategies
from open_spiel_localomd._growing.double_oracle import DoubleOracle
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd._runtime import checks, interrupts
from open_spiel_localomd._solvers import keywords, on_form, stored_keywords
from open_spiel_localomd._solvers.base import Solver
from open_spiel_localomd._solvers.registry import SOLVERS, Entry
from open_spiel_localomd._storage.checkpoint import Checkpoint, Contents

# A run makes no headway if NashConv has not fallen by this factor for so many seconds,
# nor in that share of its time.
_HEADWAY = 0.9
_STALLED_SECONDS = 20.0
_STALLED_SHARE = 0.75


class GrowingLocalOMDSolver(Solver):
    """Solves a huge two-player constant-sum game exactly, if its equilibrium is narrow.

    An iteration solves a restricted game by the step of `ExactLocalOMDSolver`, and
    grows it by both players' best responses in the whole game. Those also prove bounds
    on the game's value.

    >>> solver = GrowingLocalOMDSolver(pyspiel.load_game("kuhn_poker"))
    >>> solver.run_until(nash_conv=1e-9)
    True
    >>> [round(18 * bound, 6) for bound in solver.value_bounds()]
    [-1.0, -1.0]
    """

    _KEYWORDS = {**keywords.COMMON, "seed": on_form.KEYWORDS["seed"]}  # noqa: RUF012
    _VERSION = 2
    _USUAL_ROUNDS = 300
    _PATIENCE = interrupts.AT_ONCE  # A round may be long, and is safe to abandon.

    def _build(self, game: pyspiel.Game, given: Mapping[str, Any]) -> None:
        super()._build(game, given)
        clause = objection(game)
        if clause is not None:
            raise ValueError(
                f"{kinds.name_of(game)} {clause}, so best responses cannot bound its "
                "value: use LocalOMDSolver (--solver=localomd), which samples it."
            )
        self._explorer = Explorer(self._drivers.open(threads=1))
        self._explorer.memory_limit = self.memory_limit
        self._run = DoubleOracle(self._explorer)
        self._seconds = 0.0  # Of training, since it was made or loaded.
        self._headway = self._run.gap(), 0.0  # The last that it made, and when.
        self._has_warned = False

    def _set_limit(self, limit: int) -> None:
        super()._set_limit(limit)
        self._explorer.memory_limit = limit

    def _advance(self, rounds: int) -> None:
        _compile()
        for _ in range(rounds):
            start = time.monotonic()
            try:
                self._run.play_round()
            finally:
                self._seconds += time.monotonic() - start
            self._check_headway()

    def _check_headway(self) -> None:
        gap = self._run.gap()
        if gap < _HEADWAY * self._headway[0] or self._run.is_solved():
            self._headway = gap, self._seconds
        stalled = self._seconds - self._headway[1]
        is_long = stalled > max(_STALLED_SECONDS, _STALLED_SHARE * self._seconds)
        if is_long and not self._has_warned:
            self._has_warned = True
            checks.warn(
                f"The run has made no headway for {stalled:.0f} seconds: NashConv "
                f"stays near {gap:.3g}. If the game's equilibrium is too wide for this "
                "solver, LocalOMDSolver (--solver=localomd) will do better."
            )

    @contextlib.contextmanager
    def _abandoning_rounds(self, is_stopped: Callable[[], object]) -> Iterator[None]:
        self._explorer.is_stopped = is_stopped
        try:
            yield
        except AbandonedError:
            self._check_headway()
        finally:
            self._explorer.is_stopped = bool

    def value_bounds(self) -> tuple[float, float]:
        """The least and the most that the game can be worth to player 0.

        Each is what a best response leaves to one seat of `average_policy()`. Before
        the first iteration they are the game's declared bounds.
        """
        with self._lock:
            return self._run.bounds()

    def nash_conv(self) -> float:
        """The exact NashConv of the average policy: the distance between the bounds."""
        with self._lock:
            return self._run.gap() if self.iterations else super().nash_conv()

    def _nash_conv_at_most(self) -> float:
        with self._lock:
            return self._run.gap()

    def _next_test(self) -> int:
        return self.iterations + 1

    def _status(self) -> str:
        return "value from {:.9g} to {:.9g}".format(*self._run.bounds())

    def _policy(self, proved: list[strategies.Strategy]) -> TablePolicy:
        table, abstraction = strategies.table(self._explorer, proved)
        policy = TablePolicy(
            self._game,
            table,
            complete=False,
            allowance=self._allowance(),
            abstraction=abstraction,
        )
        policy._orders = self._orders
        return policy

    def average_policy(self) -> TablePolicy:
        """A snapshot of each player's best strategy so far."""
        with self._lock:
            policy = self._policy(self._run.best)
            policy._origin = self._origin()
        return policy

    def current_policy(self) -> TablePolicy:
        """A snapshot of the last restricted game's solution."""
        with self._lock:
            return self._policy([])

    @property
    def iterations(self) -> int:
        return self._run.rounds

    @property
    def histories_touched(self) -> int:
        """How often its searches have passed through a history."""
        return self._explorer.count("visits")

    @property
    def information_sets(self) -> int:
        """Those that it has seen."""
        return len(self._explorer.infosets)

    @property
    def memory(self) -> int:
        """The bytes that it holds."""
        return self._explorer.nbytes

    @property
    def metrics(self) -> dict[str, float]:
        low, high = self.value_bounds()
        return {
            "lower_bound": low,
            "upper_bound": high,
            "restricted_histories": float(self._run.histories),
            "information_sets": float(self.information_sets),
            "memory": float(self.memory),
        }

    def _contents(self) -> Contents:
        self._run.bounds()  # Raises if they are false.
        header = {"progress": stored_run.progress(self._run)}
        return Contents(header, stored_run.members(self._run))

    @classmethod
    def _resumed(cls, stored: Checkpoint, given: Mapping[str, Any]) -> Solver:
        settings = stored_keywords.merged(stored, given, cls)
        solver = stored_keywords.rebuilt(cls, stored, settings, given)
        stored_run.fill(stored, solver._run)
        return solver


@functools.cache
def _compile() -> None:
    """By a round of a tiny game."""
    DoubleOracle(Explorer(PythonDriver(pyspiel.load_game("kuhn_poker")))).play_round()


SOLVERS["growing_localomd"] = Entry(GrowingLocalOMDSolver)
