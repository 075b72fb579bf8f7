"""What a game must offer a network, and the batches and the memory that it takes."""

import itertools
import random
from typing import Literal, NamedTuple

import pyspiel

from open_spiel_localomd._game.inspection import kinds, playouts, tensors
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._neural.recipe import MOST_RECALL
from open_spiel_localomd._runtime import memory

# The critic's channels: one for two "opposed" players, one for each player "apart",
# or one for a learner who plays "alone" against a fixed policy.
Sharing = Literal["opposed", "apart", "alone"]

MOST_WIDTH = 8192
_BYTES = 2**27  # No batch is sized for more.
_PILOTS, _PILOT_STEPS = 8, 400


class Aim(NamedTuple):
    """The size that a batch should have, as far as the memory allows."""

    decisions: int
    least_episodes: int
    most_episodes: int


SELF_PLAY = Aim(4096, 16, 256)
RESPONSE = Aim(16384, 64, 512)  # For speed: a fixed opponent needs fewer steps.


def required_form(game: pyspiel.Game) -> TensorForm:
    if (form := tensors.form_of(game)) is None:
        raise ValueError(
            f"{kinds.name_of(game)} has neither an information-state tensor nor an "
            "observation tensor, and a network needs one: give the game an observer, "
            "or use a table, as LocalOMDSolver does."
        )
    return form


def hidden_moves(game: pyspiel.Game, form: TensorForm) -> int:
    """How many of the last moves may be in nobody's tensor.

    Where players take turns to make simultaneous moves, the tensors change only once
    all have moved. A critic that knew nothing else would misjudge the earlier movers.
    """
    state = playouts.first_decision(game)
    children = [state.child(a) for a in state.legal_actions()[:2]] if state else []
    if len(children) < 2 or min(child.current_player() for child in children) < 0:
        return 0
    first, second = (tensors.seen_from_mover(child, form) for child in children)
    return min(form.players - 1, MOST_RECALL) if first == second else 0


def weight_bytes(form: TensorForm, width: int) -> int:
    """Our own networks, with their averages, gradients and optimizers' state."""
    wide = 2 * form.size + (1 + form.players) * form.actions + (8 + form.seats) * width
    moves = min(form.players - 1, MOST_RECALL) * form.actions
    return 36 * (wide + moves) * width


def decision_bytes(form: TensorForm, width: int) -> int:
    """What one decision of a batch takes while it is learned from."""
    each_seat = 4 * form.size + 6 * width
    return 4 * (
        form.seats * each_seat + (10 + 3 * form.players) * form.actions + 8 * width
    )


def check_room(form: TensorForm, width: int, decisions: int, limit: int) -> None:
    need = weight_bytes(form, width) + decisions * decision_bytes(form, width)
    if need > limit:
        raise memory.MemoryLimitError(
            f"Tensors of {form.size:,} numbers and {form.actions:,} actions need "
            f"{need:,} bytes for the networks and {decisions:,} decisions, over the "
            f"memory limit of {limit:,}. Nothing learned is lost: raise memory_limit, "
            "or start with a smaller width or batch_size."
        )


def batch_size(
    game: pyspiel.Game, form: TensorForm, width: int, aim: Aim = SELF_PLAY
) -> int:
    """A power of two, which is smaller for long episodes and for large tensors."""
    draw, decisions, pilots = random.Random(0).random, 0, 0
    while pilots < _PILOTS and decisions < _PILOT_STEPS:
        states = itertools.islice(playouts.playout(game, draw), 25 * _PILOT_STEPS)
        decisions += sum(playouts.mover(state) >= 0 for state in states)
        pilots += 1
    length = max(decisions / pilots, 1)
    wanted = min(max(aim.decisions / length, aim.least_episodes), aim.most_episodes)
    affordable = _BYTES / (length * decision_bytes(form, width))
    return 1 << int(max(min(wanted, affordable), 1)).bit_length() - 1
