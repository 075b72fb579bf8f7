"""A method that a user has written as one step, which we compile.

The step is compiled anew for each solver and never cached, so an edit always counts.
The sweep, which is cached, calls it by its address.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from open_spiel_localomd._exact.layout import Game
from open_spiel_localomd._exact.learner import Learner
from open_spiel_localomd._exact.sweep import Set, Strategies
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import call
from open_spiel_localomd._runtime.jit import Record

_SUM_TOLERANCE = 1e-6
_CHUNK = 1024  # The most iterations whose weights are worked out at once.
_SOUND, _RAISED, _NO_DISTRIBUTION, _NO_VALUE = range(4)
_FAULT = np.dtype([(name, "i8") for name in ("kind", "first", "end", "t")])


class StepError(ValueError):
    """The message lacks the name of the set, whose first sequence is `sequence`."""

    sequence: int


class CompiledStep(NamedTuple):
    address: int
    slots: int
    memory: Array  # Each set's [slot, action], one after another.
    weights: Array  # By iteration, modulo its length.
    fault: Array  # One record, of the first step that went wrong.

    def weight(self, t: int) -> float:
        return self.weights[t % _CHUNK]

    def schedule(self, t: int) -> tuple[float, float]:
        return float(t), 0.0

    def step(self, now: Strategies, x: Set, shared: tuple[float, float]) -> float:
        fault: Record = self.fault[0]
        if fault.kind:
            return 0.0
        strategy = now.strategy.ctypes.data + 8 * x.first
        utility = now.utility.ctypes.data + 8 * x.first
        memory = self.memory.ctypes.data + 8 * self.slots * x.first
        t = int(shared[0])
        kind = call(self.address, (strategy, utility, memory, x.end - x.first, t))
        if kind:
            fault.kind, fault.first, fault.end, fault.t = kind, x.first, x.end, t
        return now.utility[x.first]


def _where(step: Any) -> str:
    code = step.__code__
    return f"Your step {step.__name__} ({code.co_filename}, line {code.co_firstlineno})"


def _compiled(step: Any, slots: int) -> Any:
    """A C function that takes the step, checks it, and puts its value in `utility`."""
    vector, real, whole = numba.float64[::1], numba.float64, numba.int64
    options = {"boundscheck": True, "error_model": "numpy", "forceinline": True}
    try:
        own = numba.njit(real(vector, vector, real[:, ::1], whole), **options)(step)
    except Exception as error:  # Numba raises more than its own errors.
        raise TypeError(
            f"{_where(step)} cannot be compiled. It must take (strategy, utility, "
            "memory, t), return a number, and use only what Numba's nopython mode has. "
            f"Decorate any helper with numba.njit. Numba says: {error}"
        ) from None

    @numba.njit(inline="always")
    def checked(
        strategy_at: Any, utility_at: Any, memory_at: Any, n: int, t: int
    ) -> int:
        strategy = numba.carray(strategy_at, n)
        utility = numba.carray(utility_at, n)
        value = own(strategy, utility, numba.carray(memory_at, (slots, n)), t)
        utility[0] = value
        total = least = 0.0
        for a in range(n):
            total += strategy[a]
            least = min(least, strategy[a])
        if least < 0 or not abs(total - 1) < _SUM_TOLERANCE:
            return _NO_DISTRIBUTION
        return _SOUND if math.isfinite(value) else _NO_VALUE

    def guarded(strategy: Any, utility: Any, memory: Any, n: int, t: int) -> int:
        try:
            if n == 2:  # With a constant size, the loops are compiled away.
                return checked(strategy, utility, memory, 2, t)
            if n == 3:
                return checked(strategy, utility, memory, 3, t)
            return checked(strategy, utility, memory, n, t)
        except Exception:
            return _RAISED

    pointer = numba.types.CPointer(real)
    return numba.cfunc(whole(pointer, pointer, pointer, whole, whole))(guarded)


class UserMethod(Learner):
    """A call that fails leaves it as it was before."""

    def __init__(
        self,
        game: Game,
        start: Array,
        is_warm: bool,
        step: Any,
        slots: int,
        weight: Callable[[int], float] | None,
    ) -> None:
        self._step = getattr(step, "py_func", step)  # It may be compiled already.
        if not hasattr(self._step, "__code__"):
            raise TypeError(f"step must be a plain function, and not {step!r}.")
        self._function = _compiled(self._step, slots)
        self._weight = weight or float
        self.memory = np.zeros(slots * len(game.rows))
        arrays = self.memory, np.zeros(_CHUNK), np.zeros(1, _FAULT)
        self._own = CompiledStep(self._function.address, slots, *arrays)
        super().__init__(game, start, is_warm)

    def _method(self) -> CompiledStep:
        return self._own

    def _play(self, done: int, rounds: int) -> None:
        state = self.now.strategy, self.now.plan, self.now.total, self.memory
        before = [array.copy() for array in state]
        try:
            for start in range(done, done + rounds, _CHUNK):
                end = min(start + _CHUNK, done + rounds)
                for t in range(start + 1, end + 1):
                    weight = checks.up_to(f"weight({t})", self._weight(t), 1e150)
                    self._own.weights[t % _CHUNK] = weight
                self.iterate(start, end - start)
                if self._own.fault["kind"]:
                    self._refuse(*self._own.fault.item())
        except BaseException:
            self._own.fault["kind"] = _SOUND
            for array, copy in zip(state, before, strict=True):
                array[:] = copy
            raise

    def _refuse(self, kind: int, first: int, end: int, t: int) -> None:
        strategy, utility = self.now.strategy[first:end], self.now.utility[first:end]
        cause = None
        if kind == _NO_DISTRIBUTION:
            fault = f"left {strategy[:10]}, which is no distribution,"
        elif kind == _NO_VALUE:
            fault = "returned NaN or an infinite value"
        else:
            slots = self._own.slots
            memory = self.memory[slots * first : slots * end].reshape(slots, -1)
            try:  # In Python, the error comes with its line.
                self._step(strategy, utility, memory, t)
            except Exception as error:
                cause = error
            fault = f"raised {cause!r}" if cause else "raised an error"
        refusal = StepError(f"{_where(self._step)} {fault} in iteration {t}")
        refusal.sequence = first
        raise refusal from cause
