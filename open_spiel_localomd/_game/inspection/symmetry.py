"""The ways to rename a game's cards that leave its rules as they are."""

import itertools
from typing import Any, NamedTuple, Self

from open_spiel_localomd._game.inspection.tensors import TensorForm

MOST_CARDS = 62  # A plane's marks are ranked as the bits of one integer.
MOST_RENAMINGS = 24
MOST_COPIES = 1024  # Of loose inputs, for all renamings together.

Permutation = tuple[int, ...]  # What each of the numbers from 0 on becomes.


class Symmetry(NamedTuple):
    """A group of *renamings*, such as the exchanges of suits. The first does nothing.

    A renaming moves the inputs within each plane as it moves the cards. A *loose* input
    is outside the planes and changes too, in a way that we do not know. All the other
    inputs stay as they are.
    """

    cards: tuple[Permutation, ...]  # One for each renaming.
    actions: tuple[Permutation, ...]  # Likewise, up to the last action that any moves.
    planes: tuple[int, ...]  # Each plane's first input, in rising order.
    loose: tuple[int, ...]

    @classmethod
    def from_json(cls, stored: Any, form: TensorForm) -> Self | None:
        """None unless it is a symmetry that a tensor of this form can have."""
        if not isinstance(stored, dict) or stored.keys() != set(cls._fields):
            return None
        if not (
            _are_permutations(stored["cards"], longest=MOST_CARDS)
            and _are_permutations(stored["actions"], longest=form.actions)
            and _are_inputs(stored["planes"], form)
            and _are_inputs(stored["loose"], form)
        ):
            return None
        symmetry = cls(
            cards=tuple(map(tuple, stored["cards"])),
            actions=tuple(map(tuple, stored["actions"])),
            planes=tuple(stored["planes"]),
            loose=tuple(stored["loose"]),
        )
        return symmetry if symmetry.fits(form) else None

    def fits(self, form: TensorForm) -> bool:
        """Whether it has planes, none of its stretches overlap, and it is small."""
        deck = len(self.cards[0])
        stretches = [(start, start + deck) for start in self.planes]
        stretches += [(each, each + 1) for each in self.loose]
        neighbours = itertools.pairwise([*sorted(stretches), (form.size, form.size)])
        return (
            len(self.cards) == len(self.actions)
            and len(self.cards) * len(self.loose) <= MOST_COPIES
            and min(deck, len(self.planes)) >= 1
            and all(end <= start for (_, end), (start, _) in neighbours)
        )


def _are_integers(stored: Any) -> bool:
    return isinstance(stored, list) and all(type(each) is int for each in stored)


def _are_inputs(stored: Any, form: TensorForm) -> bool:
    return _are_integers(stored) and all(0 <= each < form.size for each in stored)


def _are_permutations(stored: Any, longest: int) -> bool:
    return (
        isinstance(stored, list)
        and 1 <= len(stored) <= MOST_RENAMINGS
        and all(map(_are_integers, stored))
        and len(stored[0]) <= longest
        and all(sorted(each) == list(range(len(stored[0]))) for each in stored)
    )
