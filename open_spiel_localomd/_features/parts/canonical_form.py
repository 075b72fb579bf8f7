"""Gives the cards the same names under every renaming of the suits (Waugh 2013).

A plain layer would have to learn each lesson again for each naming. The layers are also
told which renaming was applied, so they can still learn what tells two suits apart.
"""

import dataclasses
from typing import Any

import numpy as np
import pyspiel
import torch
from torch import Tensor

from open_spiel_localomd._features.base import (
    Feature,
    Seen,
    integers,
    require,
    require_apart,
)
from open_spiel_localomd._features.cards import symmetry
from open_spiel_localomd._features.cards.second_play import Renaming
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel
from open_spiel_localomd._runtime.ragged import Ragged

_RANKED_PLANES = 2  # Saved weights assume this, so a change needs a new version.


@kernel
def _first_in_rank(
    offsets: Array, ids: Array, seats: int, places: Array, bits: Array
) -> Array:
    """For each mover's tensor, the renaming with the greatest keys."""
    ranked, planes, renamings = bits.shape
    deck = ranked // planes
    chosen = np.zeros((len(offsets) - 1) // seats, np.int64)
    keys = np.empty((planes, renamings), np.int64)
    for decision in range(len(chosen)):
        keys[:] = 0
        row = decision * seats
        for entry in range(offsets[row], offsets[row + 1]):
            place = places[ids[entry]]
            if place >= 0:
                plane = place // deck
                for renaming in range(renamings):
                    keys[plane, renaming] += bits[place, plane, renaming]
        for renaming in range(1, renamings):
            for plane in range(planes):
                lead = keys[plane, renaming] - keys[plane, chosen[decision]]
                if lead > 0:
                    chosen[decision] = renaming
                if lead != 0:
                    break
    return chosen


def _permutations(name: str, given: Any, longest: int) -> list[tuple[int, ...]]:
    rows = [tuple(integers(f"each of {name}", each, longest)) for each in given]
    is_whole = rows and all(sorted(row) == list(range(len(rows[0]))) for row in rows)
    require(is_whole, f"{name} must be permutations of one length")
    return rows


class CanonicalForm(Feature):
    """A plane's *key* is its marks as the bits of a number, the first card highest.

    The canonical renaming gives the mover's first plane the greatest key, and the
    second plane breaks ties. The inputs are the renamed tensor, a place for the loose
    inputs under each renaming, and the renaming as a one-hot vector.

    Args:
        cards: Some renamings, as what each card becomes. Their products count too.
        actions: What each of those makes of the first actions. The rest stay.
        planes: The first input of each stretch that has an input for each card.
        loose: Other inputs that a renaming changes, such as the name of the trumps.
    """

    places: Tensor  # [renaming, input]: where each input moves to.
    names: Tensor  # [renaming, action]
    ranked: Tensor  # The inputs that the keys are made of.
    bits: Tensor  # [ranked input, plane, renaming]: what its mark adds to the keys.

    def __init__(
        self, form: TensorForm, size: int, cards: Any, planes: Any,
        actions: Any = None, loose: Any = (),
    ) -> None:  # fmt: skip
        cards = _permutations("cards", cards, symmetry.MOST_CARDS)
        actions = _permutations("actions", actions or [[]] * len(cards), form.actions)
        require(len(actions) == len(cards), "actions must have a row for each of cards")
        group = symmetry.group(list(map(Renaming, cards, actions)))
        cards = np.array([each.cards for each in group])
        count, deck = cards.shape
        planes = integers("planes", planes, size)
        loose = integers("loose", loose, size)
        require(planes and deck, "it needs a plane")
        require(len(loose) <= symmetry.MOST_LOOSE, "it has too many loose inputs")
        require_apart([(p, deck) for p in planes] + [(i, 1) for i in loose], size)
        self._first_mark = size + count * len(loose)
        super().__init__(form, self._first_mark + count)

        places = np.tile(np.arange(size), (count, 1))
        for start in planes:
            places[:, start : start + deck] = start + cards
        places[:, loose] = np.arange(size, self._first_mark).reshape(count, -1)
        names = np.tile(np.arange(form.actions), (count, 1))
        names[:, : len(actions[0])] = [each.actions for each in group]
        starts = np.array(planes[:_RANKED_PLANES])
        ranked = (starts[:, None] + np.arange(deck)).ravel()
        bits = np.zeros((len(starts), deck, len(starts), count), np.int64)
        for plane in range(len(starts)):
            bits[plane, :, plane] = 1 << (deck - 1 - cards.T)
        bits = bits.reshape(len(ranked), len(starts), count)
        rank_of_input = np.full(size, -1)
        rank_of_input[ranked] = np.arange(len(ranked))

        self._arrays = places, names, rank_of_input, bits
        tables = {"places": places, "names": names, "ranked": ranked, "bits": bits}
        for name, table in tables.items():
            self.register_buffer(name, torch.tensor(table), persistent=False)

    @staticmethod
    def find(game: pyspiel.Game, form: TensorForm) -> dict[str, Any] | None:
        """No renaming reaches the cards in a memory."""
        return None if form.is_recurrent else symmetry.find(game, form)

    @staticmethod
    def is_default(game: pyspiel.Game, is_self_play: bool) -> bool:
        return is_self_play  # An opponent may treat the suits unequally.

    @staticmethod
    def describe(**settings: Any) -> str:
        cards = settings["cards"]
        group = symmetry.group([Renaming(tuple(each), ()) for each in cards])
        return f"{len(group)} renamings of {len(cards[0])} cards"

    def dense(self, inputs: Tensor, names: Tensor) -> tuple[Tensor, Tensor]:
        marks = (inputs[:, self.ranked] != 0).long()
        keys = (marks[:, :, None, None] * self.bits).sum(dim=1)
        is_first = torch.ones_like(keys[:, 0], dtype=torch.bool)
        for key in keys.unbind(dim=1):
            key = key.masked_fill(~is_first, -1)
            is_first = key == key.amax(dim=1, keepdim=True)
        chosen = is_first.long().argmax(dim=1)

        renamed = inputs.new_zeros(inputs.shape[0], self.size)
        renamed = renamed.scatter(1, self.places[chosen], inputs)
        renamed = renamed.scatter(1, self._first_mark + chosen[:, None], 1.0)
        return renamed, self.names[chosen].gather(1, names)

    def sparse(self, seen: Seen, seats: int) -> Seen:
        """All the seats of a decision follow the mover's renaming."""
        inputs, legal = seen
        places, names, rank_of_input, bits = self._arrays
        chosen = _first_in_rank(inputs.offsets, inputs.ids, seats, rank_of_input, bits)
        of_rows = np.repeat(chosen, seats)
        ids = places.take(inputs.spread(of_rows * inputs.size) + inputs.ids)
        marks = self._first_mark + of_rows[:, None]
        renamed = dataclasses.replace(inputs, ids=ids)
        return Seen(
            inputs=renamed.with_marks(marks, self.size),
            legal=Ragged(legal.offsets, names[legal.spread(chosen), legal.ids]),
        )
