"""Rows of different lengths, laid end to end as in a CSR matrix."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import natural
from open_spiel_localomd._runtime.jit import kernel


def _offsets(lengths: Array | Sequence[int]) -> Array:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


@kernel
def _appended(
    offsets: Array, ids: Array, values: Array, marks: Array
) -> tuple[Array, Array, Array]:
    new_offsets = np.zeros(len(offsets), np.int64)
    new_ids = np.empty(len(ids) + marks.size, np.int64)
    new_values = np.ones(len(new_ids), np.float32)
    end = 0
    for row in range(len(marks)):
        for entry in range(natural(offsets[row]), offsets[row + 1]):
            new_ids[natural(end)] = ids[entry]
            new_values[natural(end)] = values[entry]
            end += 1
        for mark in marks[row]:
            if mark >= 0:
                new_ids[end] = mark
                end += 1
        new_offsets[row + 1] = end
    return new_offsets, new_ids[:end], new_values[:end]


@dataclasses.dataclass(frozen=True, eq=False)
class Ragged:
    """Lists of integers, such as each decision's legal actions.

    An *entry* is one integer of one row. Arrays with a number for each entry, such as
    the actions' probabilities, are kept in the order of `ids`.
    """

    offsets: Array  # int64 [rows + 1]: where each row starts, and the last one ends.
    ids: Array  # int64 [entries]

    @classmethod
    def from_lists(cls, lists: Sequence[Sequence[int]]) -> "Ragged":
        ids = np.array([each for row in lists for each in row], np.int64)
        return Ragged(offsets=_offsets([len(row) for row in lists]), ids=ids)

    @classmethod
    def from_mask(cls, mask: Array) -> "Ragged":
        """The columns that are true in each row of a matrix."""
        ids = np.flatnonzero(mask) % mask.shape[1]
        return Ragged(offsets=_offsets(np.count_nonzero(mask, axis=1)), ids=ids)

    @classmethod
    def joined(cls, parts: Sequence["Ragged"]) -> "Ragged":
        return Ragged(
            offsets=_offsets(np.concatenate([part.lengths for part in parts])),
            ids=np.concatenate([part.ids for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, row: int) -> Array:
        return self.ids[self.offsets[row] : self.offsets[row + 1]]

    @functools.cached_property
    def lengths(self) -> Array:
        return self.offsets[1:] - self.offsets[:-1]

    @functools.cached_property
    def rows(self) -> Array:
        """The row of each entry."""
        return self.spread(np.arange(len(self)))

    def spread(self, by_row: Array) -> Array:
        """Gives each entry its row's value."""
        return np.repeat(by_row, self.lengths, axis=0)

    def sum(self, by_entry: Array) -> Array:
        """Each row's sum. No row may be empty."""
        return np.add.reduceat(by_entry, self.offsets[:-1], axis=0)

    def max(self, by_entry: Array) -> Array:
        """Each row's greatest. No row may be empty."""
        return np.maximum.reduceat(by_entry, self.offsets[:-1])

    def scatter(self, by_entry: Array, columns: int) -> Array:
        """A matrix with each entry's number in the column of its id, and else 0."""
        matrix = np.zeros((len(self), columns), by_entry.dtype)
        matrix[self.rows, self.ids] = by_entry
        return matrix

    def _selection(self, rows: Array | slice) -> tuple[Array, Array]:
        """The offsets of these rows on their own, and the places of their entries."""
        lengths = self.lengths[rows]
        offsets = _offsets(lengths)
        shifts = self.offsets[:-1][rows] - offsets[:-1]
        return offsets, np.arange(offsets[-1]) + np.repeat(shifts, lengths)

    def take(self, rows: Array | slice) -> "Ragged":
        offsets, entries = self._selection(rows)
        return Ragged(offsets=offsets, ids=self.ids[entries])

    def one_in_each(self, entries: Array) -> "Ragged":
        """Keeps only these entries, of which each row has one."""
        return Ragged(offsets=np.arange(len(self) + 1), ids=self.ids[entries])


@dataclasses.dataclass(frozen=True, eq=False)
class SparseRows(Ragged):
    """A matrix, such as a batch of tensors, without its zeros. `ids` are columns."""

    values: Array  # float32 [entries]
    size: int  # The length of a whole row.

    @classmethod
    def from_dense(cls, matrix: Array) -> "SparseRows":
        is_kept = matrix != 0
        pattern = Ragged.from_mask(is_kept)
        return cls(
            offsets=pattern.offsets,
            ids=pattern.ids,
            values=matrix[is_kept].astype(np.float32, copy=False),
            size=matrix.shape[1],
        )

    @classmethod
    def stacked(cls, parts: Sequence["SparseRows"]) -> "SparseRows":
        pattern = Ragged.joined(parts)
        return cls(
            offsets=pattern.offsets,
            ids=pattern.ids,
            values=np.concatenate([part.values for part in parts]),
            size=parts[0].size,
        )

    @functools.cached_property
    def dense(self) -> Array:
        return self.scatter(self.values, self.size)

    def take(self, rows: Array | slice) -> "SparseRows":
        offsets, entries = self._selection(rows)
        return SparseRows(
            offsets=offsets,
            ids=self.ids[entries],
            values=self.values[entries],
            size=self.size,
        )

    def with_marks(self, marks: Array, size: int) -> "SparseRows":
        """Longer rows, with a 1 in their `marks` [row, count], unless negative."""
        arrays = _appended(self.offsets, self.ids, self.values, marks)
        return SparseRows(*arrays, size=size)
