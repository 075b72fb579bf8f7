"""An exact run's part of a checkpoint (docs/saved-file-formats.md).

`action/` has the `strategy`, the plans' `total` and the learner's `LEARNED`, by row.
`number/` has its `NUMBERS`. All are float64.
"""

import hashlib
from typing import Any

import numpy as np

from open_spiel_localomd._exact.form import SequenceForm
from open_spiel_localomd._exact.learner import Learner
from open_spiel_localomd._exact.user_step import UserMethod
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._storage.checkpoint import Checkpoint

_GREATEST = 1e200  # Of a stored number. No run comes near it.
_DISTRIBUTIONS = "strategy", "best", "reference"


def describe(form: SequenceForm) -> dict[str, Any]:
    """For a form of arrays: its sets, and its payoff under some fixed weights."""
    sets = form._sets.records[["player", "count", "parent"]].tolist()
    x, y = (np.cos(np.arange(len(rows))) for rows in form._rows)
    utilities = form.payoffs @ y
    digest = hashlib.sha256(repr(sets).encode()).hexdigest()
    return {"sets": digest, "payoff": x @ utilities, "size": abs(x) @ abs(utilities)}


def check_form(stored: Checkpoint, form: Any) -> None:
    if not isinstance(form, SequenceForm) or form.game is not None:
        raise ValueError(
            f"{stored.path} was trained on a form of arrays, which is not stored: pass "
            "it again, as load(path, form)."
        )
    theirs, ours = stored.header["game"], describe(form)
    stored.require(isinstance(theirs.get("payoff"), int | float), "bad game")
    is_near = abs(theirs["payoff"] - ours["payoff"]) <= 1e-9 * ours["size"]
    if theirs["sets"] != ours["sets"] or not is_near:
        raise ValueError(
            f"{stored.path} was saved for other arrays: pass the same form."
        )


def _by_sequence(learner: Learner) -> dict[str, Array]:
    now = learner.now
    return {"strategy": now.strategy, "total": now.total, **learner.learned}


def arrays_of(learner: Learner, rows: int) -> dict[str, Array]:
    arrays = {}
    for name, by_sequence in _by_sequence(learner).items():
        arrays[f"action/{name}"] = np.zeros(rows)
        arrays[f"action/{name}"][learner.game.rows] = by_sequence
    for name in learner.NUMBERS:
        arrays[f"number/{name}"] = np.array([getattr(learner, name)], float)
    if isinstance(learner, UserMethod):
        arrays["memory"] = learner.memory
    return arrays


def read(stored: Checkpoint, name: str, size: int, least: float = 0.0) -> Array:
    return stored.within(name, "f8", size, max(least, -_GREATEST), _GREATEST)


def fill(stored: Checkpoint, learner: Learner, rows: int) -> None:
    """Sets the state of a learner that was built from the stored settings."""
    for name, array in _by_sequence(learner).items():
        least = learner.LEARNED.get(name, 0.0)
        array[:] = read(stored, f"action/{name}", rows, least)[learner.game.rows]
        if name in _DISTRIBUTIONS:
            is_sound = abs(learner.by_set(np.add, array) - 1).max() < 1e-5
            stored.require(is_sound, f"action/{name} has impossible values")
    for name in learner.NUMBERS:
        setattr(learner, name, read(stored, f"number/{name}", 1).item())
    if isinstance(learner, UserMethod):
        memory = stored.unchecked("memory")  # A user's numbers may be infinite.
        stored.require(memory.shape == learner.memory.shape, "bad memory")
        learner.memory[:] = memory
    learner.set_strategy(learner.now.strategy)
    learner.rounds = stored.count("rounds")
    learner.head_start = stored.count("clock") - learner.rounds
