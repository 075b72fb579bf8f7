"""Whether the numbers read from a checkpoint are ones that training can reach.

Each array has been checked alone. What is left is how they must agree, so that no
later step divides by 0 or overflows.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from open_spiel_localomd._rules.rates import GREATEST_RATE, LEAST_RATE
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._tabular.engine import Engine
from open_spiel_localomd._tabular.table import Table

_LOSS = 1e18  # A thousand times the greatest loss.
# The greatest magnitude in each column that its type and its kind do not bound.
_LIMITS = {
    **dict.fromkeys(("mean", "centre"), _LOSS),
    **dict.fromkeys(("lead", "score"), 1e29),
    "spread": 4 * _LOSS**2,
    "slope": 4.0,
    "samples": 20.0,
    "visits": 2.0**63,
    "energy": 1e60,
    "weight": 1e60,
    "rate": GREATEST_RATE,
    "chosen": GREATEST_RATE,
}
# The range of ψ' under each regularizer.
_DUALS = {"entropy": (-1e60, 1e-3), "tsallis": (-1e160, -0.5), "euclidean": (0, 1.001)}


def _table_faults(table: Table, regularizer: str) -> Iterator[tuple[str, Any]]:
    sets = table.infosets
    columns = {c.name: table.column(c.name) for c in table.columns}
    for name in columns.keys() & _LIMITS.keys():
        yield name, float(np.abs(columns[name]).max(initial=0)) > _LIMITS[name]
    for name in columns.keys() & {"sampler", "given"}:
        yield name, float(columns[name][sets.players :].min(initial=1)) < 1e-301
    for name in columns.keys() & {"rate", "chosen"}:
        yield name, (columns[name] > 0) & (columns[name] < LEAST_RATE)

    visited = columns["visits"] > 0
    yield "visits", columns["visits"] % 1 != 0
    yield "prob", (columns["prob"] <= 0) & ~sets.spread(visited)
    moved = sets.spread(visited, False)
    if "start" in columns:
        yield "start", abs(sets.totals(columns["start"])[visited] - 1) > 1e-4
    low, high = _DUALS.get(regularizer, (-np.inf, np.inf))
    for column in table.columns:
        if column.name in ("dual", "origin"):
            values = columns[column.name][visited if column.per == "set" else moved]
            values = values.astype(np.float64)
            yield column.name, (values < low) | (values > high)


def _average_faults(engine: Engine) -> Iterator[tuple[str, Any]]:
    table = engine.table
    sets = engine.table.infosets
    weight = table.column("weight")
    settled = table.column("settled")
    # The sum of t^power lies between its integral and its last term times t.
    order = engine.algorithm.weight_power + 1
    most = float(engine.clock["opened"].item()) ** order
    roots = weight[: sets.players]
    yield "weight", (roots < 0.999 * most / order) | (roots > 1.001 * most)
    if not sets.are_shared:
        yield "settled", settled > weight[sets.records["parent"]] * 1.001
        yield "weight", abs(sets.totals(weight) - settled) > 1e-3 * settled + 1e-280


def _units_faults(stored: Array, fresh: Array) -> Iterator[tuple[str, Any]]:
    yield "gauge", stored["learns"] != fresh["learns"]
    yield "gauge", (stored["seen"] != stored["seen"][0]) | (stored["seen"] % 1 != 0)
    yield "gauge", (stored["seen"] < 0) | (stored["low"] > stored["high"])
    if not fresh["learns"][0]:
        for name in ("zero", "scale"):
            yield "gauge", ~np.isclose(stored[name], fresh[name], rtol=1e-6, atol=0)
        return
    span = (stored["high"] - stored["low"]).max()
    slack = 1e-6 * (abs(stored["low"]) + abs(stored["high"]))
    yield "gauge", stored["zero"] < stored["low"] - slack
    yield "gauge", stored["zero"] > stored["high"] + slack
    yield "gauge", (stored["scale"] != 0) & ~(abs(stored["scale"] * span - 1) < 1e-6)


def first_fault(
    engine: Engine, settings: Mapping[str, Any], fresh_units: Array, regret: Any
) -> str | None:
    """The name of an array that cannot be right. `regret` is the meter's sums."""
    values = engine.history_arrays().get("value", np.zeros(0))
    with np.errstate(all="ignore"):
        faults = [
            *_table_faults(engine.table, settings.get("regularizer", "entropy")),
            *_average_faults(engine),
            *_units_faults(engine.scales, fresh_units),
            ("value", abs(values) > _LOSS),
        ]
    if regret is not None:
        faults.append(("regret", regret[-1] - engine.rounds not in (0, 1)))
        faults.append(("regret", abs(regret) > 1e290))
    return next((name for name, fault in faults if np.any(fault)), None)
