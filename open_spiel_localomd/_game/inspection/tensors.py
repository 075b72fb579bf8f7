"""Which tensors of a game a network can be given, found by trying."""

import contextlib
import math
from typing import NamedTuple

import pyspiel

from open_spiel_localomd._game import kinds, memo
from open_spiel_localomd._game.inspection import playouts
from open_spiel_localomd._runtime.checks import quiet

KINDS = ("information_state", "observation")  # In the order of the drivers' views.
_TRIED = 2**24  # A larger tensor is taken on the game's word, since it is slow to list.


class TensorForm(NamedTuple):
    """All that a network's shape depends on."""

    kind: str
    shape: tuple[int, ...]
    actions: int  # Every action's id is below this.
    players: int
    seats: int  # How many players' tensors a state gives: all, or the mover's alone.
    # Where `shape` is that of a tensor followed by a memory: the tensor's own form.
    without_memory: "TensorForm | None" = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_recurrent(self) -> bool:
        return self.without_memory is not None

    @property
    def of_game(self) -> "TensorForm":
        """The form of what the game itself gives."""
        return self.without_memory or self

    def read(self, state: pyspiel.State, player: int) -> list[float]:
        return getattr(state, f"{self.kind}_tensor")(player)


def seen_from_mover(state: pyspiel.State, form: TensorForm) -> list[list[float]]:
    """The mover's tensor, and then those of the next players."""
    mover = int(state.current_player())
    players = [(mover + seat) % form.players for seat in range(form.seats)]
    return [form.read(state, player) for player in players]


def _tried(state: pyspiel.State, kind: str, player: int) -> list[float] | Exception:
    """The tensor, or OpenSpiel's error. An error of a user's own is let through."""
    try:
        with quiet():
            return getattr(state, f"{kind}_tensor")(player)
    except (RuntimeError, AttributeError) as error:
        if error.__traceback__ is None or error.__traceback__.tb_next:
            raise  # It has passed through other Python code than ours.
        return error.with_traceback(None)


def _length(state: pyspiel.State, kind: str, player: int) -> int:
    tensor = _tried(state, kind, player)
    return 0 if isinstance(tensor, Exception) else len(tensor)


@memo.once
def form_of(game: pyspiel.Game, kind: str) -> TensorForm | None:
    """None if the game has no tensor of this kind."""
    state = playouts.first_decision(game)
    if state is None:
        return None
    shape: tuple[int, ...] = ()
    with contextlib.suppress(RuntimeError, AttributeError, TypeError), quiet():
        shape = tuple(getattr(game, f"{kind}_tensor_shape")())
    seats = players = game.num_players()
    if math.prod(shape) <= _TRIED:
        size = _length(state, kind, state.current_player())
        if not size:
            return None
        if not shape or math.prod(shape) != size:
            shape = (size,)
        if any(_length(state, kind, player) != size for player in range(players)):
            seats = 1
    # Some games miscount their actions.
    actions = max(game.num_distinct_actions(), max(state.legal_actions()) + 1)
    return TensorForm(
        kind=kind, shape=shape, actions=actions, players=players, seats=seats
    )


def offers_tensor(game: pyspiel.Game) -> bool:
    return any(form_of(game, kind) for kind in KINDS)


def _observer_lacks_dict(game: pyspiel.Game) -> bool:
    state = playouts.first_decision(game)
    if state is None:
        return False
    errors = (_tried(state, kind, state.current_player()) for kind in KINDS)
    return any(isinstance(e, AttributeError) and "'dict'" in str(e) for e in errors)


def required_form(game: pyspiel.Game, kind: str | None = None) -> TensorForm:
    """The form of that kind of tensor or, with None, of the first that the game has."""
    wanted = KINDS if kind is None else [kind]
    for each in wanted:
        form = form_of(game, each)
        if form is not None:
            return form
    name = kinds.name_of(game)
    if _observer_lacks_dict(game):
        raise ValueError(
            f"The observer of {name} has no attribute dict, through which OpenSpiel "
            "reads its tensor: add one, such as self.dict = {'all': self.tensor}."
        )
    if offers_tensor(game):
        raise ValueError(
            f"{name} has no {kind} tensor: use tensor={required_form(game).kind!r}."
        )
    raise ValueError(
        f"{name} has neither an information-state tensor nor an observation tensor, "
        "and a network needs one: give the game an observer, or use a table, as "
        "LocalOMDSolver does."
    )
