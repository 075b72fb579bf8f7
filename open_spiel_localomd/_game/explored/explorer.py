"""Holds what has been seen of a game, and does for a search what it cannot itself."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.drivers.base import Driver, read
from open_spiel_localomd._game.explored import allowed, response, seen
from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.inspection import requirements, traits
from open_spiel_localomd._runtime import memory
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.callbacks import python_api
from open_spiel_localomd._runtime.jit import Parked

_STRIDE = 2**22  # Visits between two pauses. A new history counts as 100.
_ROUNDING = 1e-12  # Of the payoffs' span.
_ARRAYS = {
    "notes": seen.NOTE,
    "rows": seen.ROW,
    "nodes": seen.NODE,
    "odds": float,
    "line": np.int64,
    "pending": seen.ENTRY,
    "entries": seen.ENTRY,
    "groups": seen.GROUP,
    "levels": seen.LEVEL,
    "visited": np.int32,
    "consulted": np.int32,
}


class AbandonedError(Exception):
    """A search has been told to stop."""


def objection(game: pyspiel.Game) -> str | None:
    """Why best responses cannot bound this game's value, as a clause about it."""
    found = traits.of(game)
    if found.players != 2:
        return f"has {found.players} player{'s' * (found.players > 1)}"
    if not found.is_constant_sum:
        return "has no constant sum"
    if found.has_own_randomness or found.draws_its_payoffs:
        return "draws its own random numbers"
    if not found.has_information_states:
        return "has no information-state string"
    return None


def _rules_of(game: pyspiel.Game) -> seen.Rules:
    requirements.check_bounds(game)
    found = traits.of(game)
    least, greatest = float(game.min_utility()), float(game.max_utility())
    margin = _ROUNDING * (greatest - least)
    total = found.declared_sum
    if total is None:
        total = sum(found.first_returns)
    for payoff in found.extreme_returns:
        if not least - margin <= payoff <= greatest + margin:
            raise _out_of_range(game, payoff)
    scale = float(np.ptp(found.extreme_returns or 0)) or greatest - least
    return seen.Rules(least, greatest, scale, margin, float(total), found.sum_tolerance)


def _out_of_range(game: pyspiel.Game, payoff: float) -> ValueError:
    return ValueError(
        f"{kinds.name_of(game)} pays {payoff:g}, outside the range from "
        f"{game.min_utility():g} to {game.max_utility():g} that it declares. The "
        "bounds would be false: correct min_utility and max_utility."
    )


class Explorer:
    """Any error leaves it sound, and the next search starts anew."""

    notes: Array
    rows: Array
    nodes: Array
    odds: Array
    line: Array
    entries: Array
    levels: Array
    visited: Array
    consulted: Array

    def __init__(
        self,
        driver: Driver,
        ask: Callable[[pyspiel.State], Sequence[float]] | None = None,
    ) -> None:
        """`ask` gives the probabilities at a new set. Without it, a set guesses."""
        self.game = driver.game
        self.rules = _rules_of(self.game)
        self.memory_limit: float = memory.default_limit()
        # It is asked now and then, while a search is finding new histories.
        self.is_stopped: Callable[[], object] = bool
        self.stride = _STRIDE  # How often.
        self.fault: ValueError | None = None  # Once the game has broken its rules.
        self._driver = driver
        self._ask = ask
        self._looked = 0  # At the last pause.
        self.infosets = InfoSets(2, index.BY_PARENT)
        for name, dtype in _ARRAYS.items():
            setattr(self, name, np.zeros(2, dtype))
        self._used = np.zeros(1, seen.USED)
        self._used["nodes"] = 1
        self._parked = Parked(self._seen())
        self._respond = self._parked.bind(response.respond, 0, 0, 0)
        self._walk = self._parked.bind(allowed.walk, 0, 0, 0)

    def _seen(self) -> seen.Seen:
        shared = self._driver.handle, python_api(), self.rules, int(bool(self._ask))
        arrays = (getattr(self, name) for name in _ARRAYS)
        return seen.Seen(*shared, self.infosets.index, *arrays, self._used)  # type: ignore[call-arg]

    def resume(
        self, infosets: InfoSets, notes: Array, rows: Array, visits: int
    ) -> None:
        """Takes over the sets of an earlier run. It must have seen no history yet."""
        self.infosets, self.notes, self.rows = infosets, notes, rows
        self._used["visits"] = visits

    def count(self, name: str) -> int:
        """One of `seen.USED`."""
        return self._used[name].item()

    @property
    def nbytes(self) -> int:
        own = sum(getattr(self, name).nbytes for name in _ARRAYS)
        return self.infosets.nbytes + own

    def least_loss(self, player: int, is_played: bool = False) -> float:
        """`is_played` also has it answer wherever the player's own strategy leads."""
        self._run(self._respond, player, int(is_played))
        return float(self.levels["loss"][0])

    def walk(self, deviations: int = 0) -> Array:
        """See `allowed.walk`. The next search overwrites the result."""
        self._run(self._walk, deviations, 0)
        return self.entries[: self.count("entries")]

    def new_mark(self) -> int:
        self._used["mark"] += 1
        return self.count("mark")

    def _run(self, search: Callable[..., int], *arguments: int) -> None:
        for name in seen.STACKS:
            self._used[name] = 0
        self._used["last"] = -1
        self.new_mark()
        self._parked.hold(self._seen())
        try:
            status = search(1, *arguments)
            while status != seen.DONE:
                self._mend(status)
                status = search(0, *arguments)
        finally:
            self._parked.release()

    def _mend(self, status: int) -> None:
        if status == seen.ASKS:
            self._take_answer(self.count("node"))
        elif status == seen.FULL:
            self._parked.release()  # Arrays grow in place only if unreferenced.
            self._grow()
            self._parked.hold(self._seen())
        elif status == seen.PAUSED:
            looked = self.count("looked")
            self._used["pause"] = self.count("visits") + 100 * looked + self.stride
            is_new, self._looked = looked > self._looked, looked
            if is_new and self.is_stopped():
                raise AbandonedError
        elif status == seen.BAD_PAYOFF:
            self.fault = self._bad_payoff(np.frombuffer(read(self.count("packet"))[2]))
            raise self.fault
        else:
            self._driver.refuse(self.count("packet"))

    def _bad_payoff(self, returns: Array) -> ValueError:
        if abs(returns.sum() - self.rules.total) <= self.rules.total_tolerance:
            return _out_of_range(self.game, returns[0])
        return ValueError(
            f"{kinds.name_of(self.game)} pays {returns.tolist()}, and so has no "
            f"constant sum of {self.rules.total:g}: correct returns(), or use "
            "LocalOMDSolver."
        )

    def _take_answer(self, h: int) -> None:
        assert self._ask is not None
        note: Any = self.notes[self.nodes["info"][h]]
        parents, actions = self.nodes["parent"], self.nodes["action"]
        line = []
        while h:
            line.append(actions.item(h))
            h = parents.item(h)
        state = self.game.new_initial_state()
        for action in reversed(line):
            state.apply_action(action)
        answer = list(self._ask(state))
        first = int(note["first"])
        self.rows[first : first + len(answer)] = [(p, p > 0, False) for p in answer]
        note["choice"] = answer.index(max(answer))
        note["only"] = seen.MIXED

    def _grow(self) -> None:
        need = self.count("need") + 1
        sets = self.infosets
        lengths = {n: self.count(n) + need for n in ("nodes", "odds", *seen.STACKS)}
        lengths |= {"notes": len(sets) + 1, "rows": sets.num_rows + need}
        growth = memory.Growth()
        growth.need(self, lengths)
        sets.plan_growth(growth, 1, need, self.count("text"))
        if not growth.nbytes:
            growth.need(self, {"line": 2 * len(self.line)})
        is_numbered = max(lengths.values()) < memory.MOST_ENTRIES // 2
        if self.nbytes + growth.nbytes > self.memory_limit or not is_numbered:
            raise memory.MemoryLimitError(
                f"The {self.count('looked'):,} histories that have been seen fill the "
                f"memory limit of {self.memory_limit:,} bytes. The best policy and its "
                "bounds are kept: raise memory_limit to go on."
            )
        growth.apply()
        sets.rehash(1)
