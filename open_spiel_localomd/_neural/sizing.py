"""The size of a network's batches, and the memory that they and the networks take."""

from typing import NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game.inspection import survey
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._neural.config import MOST_RECALL
from open_spiel_localomd._play import recurrence
from open_spiel_localomd._runtime import memory

MOST_WIDTH = 8192
_BATCH_BYTES = 2**28  # No batch is sized for more.
_ENTRY_BYTES = 64  # An input that is not 0, or a legal action, with all its copies.
_FEATURE_BYTES = 128  # What features may add to that.


class Aim(NamedTuple):
    """The size that a batch should have, as far as the memory allows."""

    decisions: int
    least_episodes: int
    most_episodes: int


SELF_PLAY = Aim(decisions=4096, least_episodes=16, most_episodes=256)
# For speed: a fixed opponent needs fewer steps.
RESPONSE = Aim(decisions=16384, least_episodes=64, most_episodes=512)


class Footprint(NamedTuple):
    """Estimates the bytes that training takes."""

    form: TensorForm
    width: int
    is_dense: bool  # As for a user's network or a device, which take whole tensors.
    has_features: bool = False

    @property
    def weight_bytes(self) -> int:
        """Our own networks, with their averages, gradients and optimizer's state."""
        form = self.form
        input_rows = 2 * form.size
        action_rows = (1 + form.players) * form.actions
        hidden_rows = (8 + form.seats) * self.width
        return 36 * (input_rows + action_rows + hidden_rows) * self.width

    def batch_bytes(self, decisions: float, entries: float) -> float:
        form = self.form
        floats = (6 * form.seats + 8) * self.width
        if self.is_dense:
            floats += 3 * (1 + form.seats) * form.size
            floats += 2 * (1 + form.players) * form.actions
        entry_bytes = _ENTRY_BYTES + _FEATURE_BYTES * self.has_features
        return 4 * floats * decisions + entry_bytes * entries

    def check(self, decisions: int, entries: int, limit: int) -> None:
        need = int(self.weight_bytes + self.batch_bytes(decisions, entries))
        if need > limit:
            raise memory.MemoryLimitError(
                f"Tensors of {self.form.size:,} numbers and {self.form.actions:,} "
                f"actions need {need:,} bytes for the networks and {decisions:,} "
                f"decisions, over the memory limit of {limit:,}. Nothing learned is "
                "lost: raise memory_limit, or start with a smaller width or batch_size."
            )


def batch_size(game: pyspiel.Game, footprint: Footprint, aim: Aim = SELF_PLAY) -> int:
    """A power of two, which is smaller for long episodes and for full tensors."""
    found = survey.of(game)
    form = footprint.form
    length = found.decisions_per_episode
    inputs = np.count_nonzero(found.samples[form.kind].examples, axis=1).max(initial=0)
    if form.is_recurrent:
        inputs *= 1 + recurrence.TRACES
    entries = form.seats * inputs + found.legal_actions
    wanted = np.clip(aim.decisions / length, aim.least_episodes, aim.most_episodes)
    affordable = _BATCH_BYTES / footprint.batch_bytes(length, length * entries)
    return 2 ** int(np.log2(max(min(wanted, affordable), 1)))


def hidden_moves(game: pyspiel.Game, form: TensorForm) -> int:
    """How many of the last moves may be in nobody's tensor.

    Where players take turns to make simultaneous moves, the tensors change only once
    all have moved. A critic that knew nothing else would misjudge the earlier movers.
    """
    if survey.of(game).samples[form.kind].hides_first_move:
        return min(form.players - 1, MOST_RECALL)
    return 0
