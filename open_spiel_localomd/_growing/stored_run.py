"""A growing run's part of a checkpoint (docs/saved-file-formats.md).

`set/` and `action/` have fields of `seen.NOTE` and `seen.ROW`, and `best/` has each
player's `Strategy`. The histories are left out, since the game gives them again.
"""

from collections.abc import Iterator

import numpy as np

from open_spiel_localomd._game.explored import seen
from open_spiel_localomd._game.flat import index, stored_sets
from open_spiel_localomd._growing.double_oracle import DoubleOracle, Learned
from open_spiel_localomd._growing.strategies import Strategy
from open_spiel_localomd._storage.archive import Member
from open_spiel_localomd._storage.checkpoint import Checkpoint

_ROW_TYPES = {"prob": "f8", "is_allowed": "u1", "is_on_trial": "u1"}


def progress(run: DoubleOracle) -> dict[str, int]:
    return {
        "rounds": run.rounds,
        "clock": run.learned.clock,
        "restricted_histories": run.histories,
        "histories_touched": run.explorer.count("visits"),
    }


def members(run: DoubleOracle) -> Iterator[Member]:
    explorer = run.explorer
    sets = explorer.infosets
    yield from stored_sets.set_members(sets)
    for name in "only", "choice":
        yield Member(f"set/{name}", explorer.notes[name][: len(sets)], "i4")
    for name, dtype in _ROW_TYPES.items():
        yield Member(f"action/{name}", explorer.rows[name][: sets.num_rows], dtype)
    yield Member("learned/rows", run.learned.rows, "i8")
    yield Member("learned/squares", run.learned.squares, "f8")
    yield Member("learned/advantages", run.learned.advantages, "f8")
    for player, best in enumerate(run.best):
        yield Member(f"best/{player}/loss", np.array([best.loss]), "f8")
        yield Member(f"best/{player}/sets", best.sets, "i4")
        yield Member(f"best/{player}/prob", best.probabilities, "f8")


def _fill_explorer(stored: Checkpoint, run: DoubleOracle) -> None:
    sets = stored_sets.read_sets(stored, 2)
    stored.require(sets.keying == index.BY_PARENT, "bad keying")
    first, count, parent = (sets.records[n] for n in ("first", "count", "parent"))
    notes = np.zeros(len(sets), seen.NOTE)
    notes["first"], notes["count"] = first, count
    notes["above"] = first.searchsorted(parent, "right") - 1
    notes["only"] = stored.within("set/only", "i4", len(sets), seen.MIXED, count - 1)
    notes["choice"] = stored.within("set/choice", "i4", len(sets), 0, count - 1)
    rows = np.zeros(sets.num_rows, seen.ROW)
    for name, dtype in _ROW_TYPES.items():
        rows[name] = stored.within(f"action/{name}", dtype, len(rows), 0, 1)
    totals = sets.totals(rows["prob"] * rows["is_allowed"]) if len(sets) else 0
    is_sound = np.isclose(totals, notes["only"] == seen.MIXED).all()
    stored.require(is_sound, "action/prob has impossible values")
    run.explorer.resume(sets, notes, rows, stored.count("histories_touched"))


def _best(stored: Checkpoint, run: DoubleOracle, player: int) -> Strategy:
    known, rules = run.explorer.infosets, run.explorer.rules
    span = rules.greatest - rules.least
    loss = stored.within(f"best/{player}/loss", "f8", 1, -span, 2 * span).item()
    sets = stored.within(f"best/{player}/sets", "i4", None, 0, len(known) - 1)
    size = known.records["count"][sets].sum()
    return Strategy(loss, sets, stored.within(f"best/{player}/prob", "f8", size, 0, 1))


def fill(stored: Checkpoint, run: DoubleOracle) -> None:
    """Sets the state of a new run."""
    _fill_explorer(stored, run)
    run.best = [_best(stored, run, player) for player in range(2)]
    last = run.explorer.infosets.num_rows - 1
    rows = stored.within("learned/rows", "i8", None, 0, last)
    stored.require(len(np.unique(rows)) == len(rows), "a row is repeated")
    squares = stored.within("learned/squares", "f8", len(rows), 0, 1e200)
    advantages = stored.within("learned/advantages", "f8", len(rows), -1e100, 1e100)
    run.learned = Learned(rows, squares, advantages, stored.count("clock"))
    run.rounds = stored.count("rounds")
    run.histories = stored.count("restricted_histories")
