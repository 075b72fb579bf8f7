"""What our own layers read: a tensor in its canonical form, and its last cards.

A plain layer would have to learn the same lesson for each naming of the suits, and for
each place in a log where the present trick may lie. So the cards get the *canonical*
names, which all renamings of one tensor share, and the last ones are repeated in fixed
places.

plain_module.py has the same steps for dense tensors.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.inspection.card_log import CardLog
from open_spiel_localomd._game.inspection.layout import Layout
from open_spiel_localomd._game.inspection.symmetry import Symmetry
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows

# Saved weights assume this, so a change needs a new version of the files.
_RANKED_PLANES = 2


class Seen(NamedTuple):
    """n decisions, as the layers see them."""

    inputs: SparseRows  # [n·seats, size]: the mover's, then the next players'.
    legal: Ragged  # The actions' canonical names, in the order of their own.


@kernel
def _first_in_rank(
    offsets: Array, ids: Array, seats: int, places: Array, bits: Array
) -> Array:
    """For each mover's tensor, the renaming with the greatest keys: see `Renamer`."""
    _, planes, renamings = bits.shape
    chosen = np.zeros((len(offsets) - 1) // seats, np.int64)
    keys = np.empty((planes, renamings), np.int64)
    for decision in range(len(chosen)):
        keys[:] = 0
        row = decision * seats
        for entry in range(offsets[row], offsets[row + 1]):
            place = places[ids[entry]]
            if place >= 0:
                keys += bits[place]
        for renaming in range(1, renamings):
            for plane in range(planes):
                lead = keys[plane, renaming] - keys[plane, chosen[decision]]
                if lead > 0:
                    chosen[decision] = renaming
                if lead != 0:
                    break
    return chosen


class Renamer:
    """Brings decisions into their canonical form.

    A plane's *key* is its marks as the bits of a number, with the first card highest.
    The canonical renaming gives the mover's first plane the greatest key, and the
    second plane breaks ties. What a loose input means then depends on the renaming, so
    the tensor is followed by a place for the loose inputs under each one.

    Attributes:
        inputs: [renaming, input]: the place that each input of the tensor moves to.
        actions: [renaming, action]: each action's new name.
        ranked: The inputs that the keys are made of.
        bits: [ranked input, plane, renaming]: what its mark adds to the keys.
    """

    def __init__(self, symmetry: Symmetry, form: TensorForm) -> None:
        cards = np.array(symmetry.cards)
        renamings, deck = cards.shape
        self.tensor_size = form.size
        self.size = form.size + renamings * len(symmetry.loose)

        self.inputs = np.tile(np.arange(form.size), (renamings, 1))
        for start in symmetry.planes:
            self.inputs[:, start : start + deck] = start + cards
        copies = np.arange(form.size, self.size).reshape(renamings, -1)
        self.inputs[:, list(symmetry.loose)] = copies
        self.actions = np.tile(np.arange(form.actions), (renamings, 1))
        self.actions[:, : len(symmetry.actions[0])] = symmetry.actions

        starts = np.array(symmetry.planes[:_RANKED_PLANES])
        self.ranked = (starts[:, None] + np.arange(deck)).ravel()
        bits = np.zeros((len(starts), deck, len(starts), renamings), np.int64)
        for plane in range(len(starts)):
            bits[plane, :, plane] = 1 << (deck - 1 - cards.T)
        self.bits = bits.reshape(len(self.ranked), len(starts), renamings)
        self._places = np.full(form.size, -1)
        self._places[self.ranked] = np.arange(len(self.ranked))

    def __call__(self, seen: Seen, seats: int) -> Seen:
        """All the seats of a decision follow the mover's renaming."""
        inputs, legal = seen
        chosen = _first_in_rank(
            inputs.offsets, inputs.ids, seats, self._places, self.bits
        )
        of_rows = np.repeat(chosen, seats)
        ids = self.inputs.take(inputs.spread(of_rows * self.tensor_size) + inputs.ids)
        actions = self.actions[legal.spread(chosen), legal.ids]
        return Seen(
            inputs=dataclasses.replace(inputs, ids=ids, size=self.size),
            legal=Ragged(offsets=legal.offsets, ids=actions),
        )


@kernel
def _last_card_marks(
    offsets: Array, ids: Array, log: CardLog, players: int, first: int
) -> Array:
    """[row, players]: see `LastCards`. Each row's entries are in the log's order."""
    marks = np.full((len(offsets) - 1, players), -1, np.int64)
    for row in range(len(marks)):
        age = 0
        for entry in range(offsets[row + 1] - 1, offsets[row] - 1, -1):
            place = ids[entry] - log.start
            if 0 <= place < log.slots * log.cards:
                if age < players - 1:
                    plane = first + players + age * log.cards
                    marks[row, 1 + age] = plane + place % log.cards
                age += 1
        marks[row, 0] = first + age % players
    return marks


@kernel
def _appended(
    offsets: Array, ids: Array, values: Array, marks: Array
) -> tuple[Array, Array, Array]:
    """Sparse rows, each with a 1 at its `marks` [row, count] that are not negative."""
    new_offsets = np.zeros(len(offsets), np.int64)
    new_ids = np.empty(len(ids) + marks.size, np.int64)
    new_values = np.ones(len(new_ids), np.float32)
    end = 0
    for row in range(len(marks)):
        for entry in range(offsets[row], offsets[row + 1]):
            new_ids[end] = ids[entry]
            new_values[end] = values[entry]
            end += 1
        for mark in marks[row]:
            if mark >= 0:
                new_ids[end] = mark
                end += 1
        new_offsets[row + 1] = end
    return new_offsets, new_ids[:end], new_values[:end]


class LastCards:
    """Appends to the inputs what a player needs of the present trick.

    That is the number of logged cards modulo the players, as a one-hot vector, and a
    plane for each of the last players - 1 cards, the latest first.
    """

    def __init__(self, log: CardLog, players: int, first: int) -> None:
        self.log = log
        self.players = players
        self._first = first
        self.size = first + players + (players - 1) * log.cards

    def __call__(self, inputs: SparseRows) -> SparseRows:
        marks = _last_card_marks(
            inputs.offsets, inputs.ids, self.log, self.players, self._first
        )
        offsets, ids, values = _appended(
            inputs.offsets, inputs.ids, inputs.values, marks
        )
        return SparseRows(offsets=offsets, ids=ids, values=values, size=self.size)


class View:
    """The steps that a layout allows. With none, the layers read the tensor itself."""

    def __init__(self, form: TensorForm, layout: Layout) -> None:
        self.size = form.size
        self.renamer: Renamer | None = None
        self.last_cards: LastCards | None = None
        if layout.symmetry is not None:
            self.renamer = Renamer(layout.symmetry, form)
            self.size = self.renamer.size
        if layout.card_log is not None:
            self.last_cards = LastCards(layout.card_log, form.players, first=self.size)
            self.size = self.last_cards.size

    def __call__(self, seen: Seen, seats: int) -> Seen:
        if self.renamer is not None:
            seen = self.renamer(seen, seats)
        if self.last_cards is not None:
            seen = seen._replace(inputs=self.last_cards(seen.inputs))
        return seen
