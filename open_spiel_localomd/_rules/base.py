"""What a learning rule sees, and what it must provide.

A rule is a named tuple of *parts*, each a named tuple of constants with methods
that implement some `interface`. A part keeps what it learns in columns of the
table, which it declares with `keeps`. Columns start at 0. The engines allocate
them and checkpoints store them, so a new part needs no code in either.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import natural, wide
from open_spiel_localomd._runtime.jit import Part, Record, inline, interface

EVERYONE = -2  # As an episode's learner: all players learn from it.
NOBODY = -3


class Step(NamedTuple):
    """One move of an episode. As a value, not a record, it stays in registers."""

    player: int  # Negative at a chance node.
    set: int
    first: int  # The set's first row, or the chance node's first probability.
    size: int  # How many actions there are.
    children: int  # The node's first child, where the history is in a tree.
    action: int  # The position of the action played.


STEP = np.dtype([("player", "i4"), *((name, "u4") for name in Step._fields[1:])])
EPISODE = np.dtype(
    [
        ("learner", "i8"),
        ("stage", "i8"),  # For a rule that gives a player several episodes a round.
        ("number", "i8"),  # Its position in the round.
        ("start", "i8"),  # Its steps are `steps[start:end]`.
        ("end", "i8"),
        # Online, the steps before `edge` are in the grown tree. The node that they
        # reach moves its value by the share `blend` towards what followed it.
        ("edge", "i8"),
        ("blend", "f8"),
    ]
)


class Work(NamedTuple):
    """The table, and the episodes being learned from."""

    stats: Array  # A record for each set.
    rows: Array  # A record for each row.
    steps: Array  # STEP records. Online, some of other players' are left out.
    losses: Array  # [episode, player]: the terminal loss.
    vector: Array  # Room for one set's loss vector.
    values: Array  # [channel, node]: the history baseline, if there is one.
    chance: Array  # The probabilities that a chance step's `first` points into.
    # [step, 3]: what the history baseline notes of a step as its episode ends. It is
    # empty unless an opponent's policy may move before the learner's turn.
    surveyed: Array
    heaps: Array  # [channel, place in `chance`], or with no places: see wide_chance.py.


class Column(NamedTuple):
    """One learned number for each set or each row. Its name is in checkpoints."""

    per: Literal["set", "row"]
    name: str
    # What a checkpoint is checked for, beyond being finite.
    values: Literal["real", "nonnegative", "positive", "distribution"] = "real"
    dtype: str = "f8"


COMMON_COLUMNS = (
    Column("set", "visits", "nonnegative"),
    Column("set", "settled", "nonnegative"),  # See ../average.py.
    Column("row", "prob", "distribution"),  # The current policy.
    Column("row", "weight", "nonnegative"),  # The summed realization plans.
)

_C = TypeVar("_C", bound=type)
_columns: dict[type, tuple[Column, ...]] = {}


def keeps(*columns: Column) -> Callable[[_C], _C]:
    """Declares the columns that a part reads and writes."""

    def declare(part: _C) -> _C:
        _columns[part] = columns
        return part

    return declare


def columns_of(part: Part) -> list[Column]:
    """The columns of a part and of the parts within it."""
    inner = [c for field in part if isinstance(field, tuple) for c in columns_of(field)]
    return list(dict.fromkeys([*_columns.get(type(part), ()), *inner]))


@inline
def read_step(work: Work, i: int) -> Step:
    s = work.steps[natural(i)]
    first = wide(s.first)
    size = wide(s.size)
    children = wide(s.children)
    return Step(wide(s.player), wide(s.set), first, size, children, wide(s.action))


@inline
def write_step(work: Work, i: int, step: Step, action: int) -> None:
    s = work.steps[i]
    s.player, s.set, s.first, s.size, s.children, _ = step
    s.action = action


@inline
def with_vector(w: Work, vector: Array) -> Work:
    return Work(
        w.stats,
        w.rows,
        w.steps,
        w.losses,
        vector,
        w.values,
        w.chance,
        w.surveyed,
        w.heaps,
    )


@inline
def sized(step: Step, size: int) -> Step:
    """The step with its size as a constant, so that its loops are compiled away."""
    return Step(step.player, step.set, step.first, size, step.children, step.action)


@inline
def learns(episode: Record, player: int) -> bool:
    return episode.learner == player or episode.learner == EVERYONE


@interface
def behaviour(rule: Part, work: Work, episode: Record, step: Step, row: int) -> float:
    """The probability with which a learner plays a row. By default, its policy's."""
    return work.rows[row].prob


@interface
def review(rule: Part, work: Work, episode: Record) -> None:
    """Sees an episode while all policies are still those that played it."""


@interface
def learn(rule: Part, work: Work, episode: Record) -> None:
    """Updates the learner's policy from an episode."""
    raise NotImplementedError
