"""A tabular run's part of a checkpoint (docs/saved-file-formats.md), there and back.

`set/` and `action/` have the rule's columns in float64, under the names that its parts
declare with `keeps`. `history/` has the engine's `history_arrays`. History 0 is the
root, and a history's children take the next free numbers when it is entered. `gauge` is
`units.SCALE`, and `regret` the meter's sums. A user's policy has its own sets and
`action/prob`, under its keyword. The header has `protocol.CLOCK`, and `general_sum` if
the game has broken its declared sum.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game.flat import stored_sets
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.flat.tree import Allowance, tree_if_small
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd._policies.tables import Fixed
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._storage.archive import Member
from open_spiel_localomd._storage.checkpoint import STORED, Checkpoint, Contents
from open_spiel_localomd._tabular import stored_columns, units
from open_spiel_localomd._tabular.engine import Engine
from open_spiel_localomd._tabular.hooks import RegretMeter
from open_spiel_localomd._tabular.online import auditing
from open_spiel_localomd._tabular.online.engine import OnlineEngine
from open_spiel_localomd._tabular.runs import soundness
from open_spiel_localomd._tabular.tree_engine import TreeEngine

_CLOCK = {"rounds": "rounds", "opened": "rounds_begun", "learned": "episodes_learned"}
_POLICIES = ("sampling", "initial_policy")


def _as_table(game: pyspiel.Game, policy: Any, name: str, max_nodes: int) -> Any:
    """A keyword's policy as a `Fixed`, where that is possible."""
    table = reading.plain_table(policy)
    if table is not None:
        return table.fixed
    tree = tree_if_small(game, Allowance(max_nodes))
    return tree and Fixed(tree.infosets, reading.rows_on(game, tree, policy, name))


def _numbers(engine: Engine, meter: RegretMeter | None) -> dict[str, Array]:
    """The state that is neither in the table nor in the header, as views."""
    arrays = {f"history/{name}": a for name, a in engine.history_arrays().items()}
    arrays["gauge"] = engine.scales.view(np.float64).reshape(len(engine.scales), -1)
    return arrays | ({"regret": meter.sums} if meter else {})


def contents(
    game: pyspiel.Game, settings: dict[str, Any], engine: Engine, meter: Any
) -> Contents:
    table = engine.table
    clock = engine.clock[0]
    stored = []
    members = [
        *stored_sets.set_members(table.infosets),
        *(stored_columns.column_member(c, table.column(c.name)) for c in table.columns),
        *(Member(name, a, a.dtype) for name, a in _numbers(engine, meter).items()),
    ]
    for name in _POLICIES:
        policy = settings.get(name)
        if not reading.is_policy(policy):
            continue
        fixed = _as_table(game, policy, name, settings["max_nodes"])
        if fixed is not None:
            stored.append(name)
            members += stored_sets.set_members(fixed.infosets, f"{name}/")
            members += [
                stored_columns.column_member(
                    stored_columns.PROB, fixed.rows, f"{name}/"
                )
            ]
    progress = {name: int(clock[field]) for field, name in _CLOCK.items()}
    header = {"progress": progress, "random_state": f"{clock['random']:016x}"}
    return Contents(header, members, stored)


def settings(stored: Checkpoint, merged: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords, with the policies among them read."""
    walked = merged.get("engine") == "tree" and stored.header["game"]["histories"]
    stored.require(walked or merged.get("engine") == "online", "bad settings: engine")
    policies = {}
    for name in (name for name in _POLICIES if merged.get(name) == STORED):
        sets = stored_sets.read_sets(stored, stored.game.num_players(), f"{name}/")
        rows = stored_columns.read_column(stored, sets, stored_columns.PROB, f"{name}/")
        abstraction = "observation" if sets.are_abstract else None
        policies[name] = TablePolicy(
            stored.game, Fixed(sets, rows), False, abstraction=abstraction
        )
    return {**merged, **policies}


def fill(
    stored: Checkpoint, infosets: InfoSets, engine: Engine, meter: RegretMeter | None
) -> None:
    """Sets the state of an engine that was built from the stored settings."""
    table = engine.table
    stored.offer(_numbers(engine, meter))
    if isinstance(engine, OnlineEngine):
        fits = table.infosets.are_abstract == infosets.are_abstract
        table.reset(infosets)
        if engine.history_arrays():
            sizes = (stored.length(f"history/{n}") for n in ("player", "numbers"))
            engine.grown_tree.reset(*sizes)
    else:
        pairs = zip(
            *map(stored_sets.set_members, (table.infosets, infosets)), strict=True
        )
        fits = all(np.array_equal(a.array, b.array) for a, b in pairs)
    stored.require(fits, "its sets are not the game's")
    for column in table.columns:
        values = table.column(column.name)
        if stored.anew:  # Only an upgrade needs the copy.
            stored.offer({stored_columns.name_of(column): values.astype("f8")})
        values[:] = stored_columns.read_column(stored, infosets, column)
    for name, array in _numbers(engine, meter).items():
        if name == "history/value" and stored.unchecked(name).shape[1:] == (1,):
            # It may have relied on a constant sum that has since proved false.
            shared = stored.array(name, array.dtype, (len(array), 1))
            array[:] = shared * np.resize([1, -1], array.shape[1])
        else:
            array[:] = stored.array(name, array.dtype, array.shape)

    if isinstance(engine, TreeEngine):
        engine.take_in_values()
    rounds, opened, learned = map(stored.count, _CLOCK.values())
    is_cut_short = opened == rounds + 1  # By an error in the round.
    if isinstance(engine, OnlineEngine) and is_cut_short:
        stored.require(learned < len(engine.algorithm.episodes), "bad progress")
    else:
        stored.require((opened, learned) == (rounds, 0), "bad progress")
    engine.clock[0] = rounds, opened, learned, stored.random_state()


def check(
    stored: Checkpoint, engine: Engine, meter: Any, settings: Mapping[str, Any]
) -> None:
    """Raises unless training can have reached the state that has been filled in."""
    if isinstance(engine, OnlineEngine):
        grown = engine.grown_tree
        broken = "its grown tree is broken"
        stored.require(grown.is_sound(engine.table.infosets), broken)
        stored.require(auditing.is_part_of(stored.game, grown), broken)
    fresh = units.new_scales(stored.game, engine.algorithm.units)
    fault = soundness.first_fault(engine, settings, fresh, meter and meter.sums)
    stored.require(fault is None, f"{fault} has impossible values")
