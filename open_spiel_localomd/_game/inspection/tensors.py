"""Which tensor of a game a network can be given, found by trying."""

import contextlib
import math
from typing import NamedTuple

import pyspiel

from open_spiel_localomd._game import memo
from open_spiel_localomd._game.inspection import playouts
from open_spiel_localomd._game.stderr import quiet

KINDS = ("information_state", "observation")  # In the order of the drivers' views.
_TRIED = 2**24  # A larger tensor is taken on the game's word, since it is slow to list.


class TensorForm(NamedTuple):
    kind: str
    shape: tuple[int, ...]
    actions: int  # Every action's id is below this.
    players: int
    seats: int  # The players whose tensors a state gives: all, or the mover alone.

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def seen_from_mover(state: pyspiel.State, form: TensorForm) -> list[list[float]]:
    """The mover's tensor, and then those of the next players."""
    tensor, mover = getattr(state, f"{form.kind}_tensor"), int(state.current_player())
    return [tensor((mover + seat) % form.players) for seat in range(form.seats)]


def _length(state: pyspiel.State, kind: str, player: int) -> int:
    """0 if there is no such tensor. An error of a user's own is let through."""
    try:
        with quiet():
            return len(getattr(state, f"{kind}_tensor")(player))
    except (RuntimeError, AttributeError) as error:
        theirs = error.__traceback__ is not None and not error.__traceback__.tb_next
        if theirs:
            return 0
        raise


@memo.once
def form_of(game: pyspiel.Game) -> TensorForm | None:
    """The information-state tensor, or else the observation tensor, or else None."""
    state, players = playouts.first_decision(game), game.num_players()
    first = state.legal_actions() if state is not None else []  # Some games miscount.
    counts = max(game.num_distinct_actions(), max(first, default=0) + 1), players
    for kind in KINDS if state is not None else ():
        shape: tuple[int, ...] = ()
        with contextlib.suppress(RuntimeError, AttributeError, TypeError), quiet():
            shape = tuple(getattr(game, f"{kind}_tensor_shape")())
        if math.prod(shape) > _TRIED:
            return TensorForm(kind, shape, *counts, players)
        assert state is not None
        if size := _length(state, kind, state.current_player()):
            shape = shape if shape and math.prod(shape) == size else (size,)
            for_all = all(_length(state, kind, p) == size for p in range(players))
            return TensorForm(kind, shape, *counts, players if for_all else 1)
    return None
