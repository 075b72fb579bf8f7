"""The player's past, which `recurrent=True` asks for too.

Whoever plays an episode keeps the memory, and appends it to the tensor: see
_play/recurrence.py. So nothing is left to do here.
"""

from typing import Any

import pyspiel

from open_spiel_localomd._features.base import Feature, require
from open_spiel_localomd._game.inspection.tensors import TensorForm


class Memory(Feature):
    def __init__(self, form: TensorForm, size: int) -> None:
        super().__init__(form, size)
        require(form.is_recurrent, "the network is not recurrent")

    @staticmethod
    def find(game: pyspiel.Game, form: TensorForm) -> dict[str, Any] | None:
        return {} if form.is_recurrent else None

    @staticmethod
    def describe(**settings: Any) -> str:
        return "the player's own past"
