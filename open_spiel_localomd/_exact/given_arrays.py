"""Checks the arrays of `SequenceForm.from_arrays`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from open_spiel_localomd._game.flat import index
from open_spiel_localomd._runtime.arrays import Array

_ADJOINT_TOLERANCE = 1e-5  # An operator may compute in single precision.


def _whole(name: str, given: Any) -> Array:
    array = np.asarray(given)
    if array.ndim != 1 or array.dtype.kind not in "iuf" or (array % 1 != 0).any():
        raise ValueError(
            f"{name} must be a flat array of whole numbers, one for each set."
        )
    return array.astype(np.int64)


def _sets_of(player: int, given: Any) -> tuple[Array, Array]:
    if not hasattr(given, "__len__") or len(given) != 2:
        raise ValueError(
            f"infosets[{player}] must be the pair of arrays (count, parent)."
        )
    count = _whole(f"Player {player}'s count", given[0])
    parent = _whole(f"Player {player}'s parent", given[1])
    if count.shape != parent.shape:
        raise ValueError(
            f"Player {player} has {len(count)} counts and {len(parent)} parents: give "
            "one of each for every information set."
        )
    for x in np.flatnonzero(count < 1)[:1]:
        raise ValueError(
            f"Set {x} of player {player} has a count of {count[x]}: give it an action."
        )
    first = 1 + np.cumsum(count) - count
    for x in np.flatnonzero((parent < 0) | (parent >= first))[:1]:
        raise ValueError(
            f"Set {x} of player {player} has the parent {parent[x]}, which must be a "
            f"sequence before its own, from 0 to {first[x] - 1}: list each parent "
            "before its children."
        )
    return count, parent


def records(infosets: Sequence[Any]) -> Array:
    """Both players' sets, with rows as in a tree: the two roots, and then the rest."""
    if len(infosets) != 2:
        raise ValueError(
            "infosets must have a pair (count, parent) for each of two players."
        )
    both = []
    shift = 1  # From a sequence to its row.
    for player, given in enumerate(infosets):
        count, parent = _sets_of(player, given)
        own = np.zeros(len(count), index.SET)
        own["player"] = player
        own["count"] = count
        own["first"] = shift + 1 + np.cumsum(count) - count
        own["parent"] = np.where(parent, shift + parent, player)
        both.append(own)
        shift += count.sum()
    return np.concatenate(both)


def _check_operator(operator: Any) -> None:
    rng = np.random.default_rng(0)
    x, y = map(rng.random, operator.shape)
    try:
        by_row, by_column = operator.matvec(y), operator.rmatvec(x)
    except NotImplementedError:
        raise ValueError(
            "The operator needs rmatvec too, the product with its transpose."
        ) from None
    if not np.isfinite([*by_row, *by_column]).all():
        raise ValueError("The operator's payoffs are not finite: look for NaN or inf.")
    if abs(x @ by_row - y @ by_column) > _ADJOINT_TOLERANCE * (x @ abs(by_row)):
        raise ValueError(
            "The operator's rmatvec is not the transpose of its matvec: both must "
            "give player 0's payoffs."
        )


def matrix(payoffs: Any, shape: tuple[int, int]) -> Any:
    """A sparse copy of a matrix, or else the operator itself."""
    from scipy import sparse  # Here, to keep it out of start-up.
    from scipy.sparse.linalg import LinearOperator

    is_operator = isinstance(payoffs, LinearOperator)
    if not (is_operator or sparse.issparse(payoffs)):
        payoffs = np.asarray(payoffs)
    if payoffs.shape != shape:
        raise ValueError(
            f"payoffs must have the shape {shape}, and not {payoffs.shape}: a row for "
            "each sequence of player 0 and a column for each of player 1, with the "
            "empty sequences first."
        )
    if is_operator:
        _check_operator(payoffs)
        return payoffs
    if payoffs.dtype.kind not in "biuf":
        raise TypeError(f"payoffs must be real numbers, and not {payoffs.dtype}.")
    entries = sparse.coo_array(payoffs.astype(float))
    for i in np.flatnonzero(~np.isfinite(entries.data))[:1]:
        raise ValueError(
            f"payoffs[{entries.row[i]}, {entries.col[i]}] is {entries.data[i]}: every "
            "payoff must be finite."
        )
    return entries.tocsr()
