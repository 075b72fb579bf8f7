"""All that play has shown of how a game's tensor holds its cards."""

from typing import NamedTuple

import pyspiel

from open_spiel_localomd._game.inspection.card_log import CardLog, find_card_log
from open_spiel_localomd._game.inspection.planes import Planes, find_planes
from open_spiel_localomd._game.inspection.symmetry import Symmetry
from open_spiel_localomd._game.inspection.symmetry_search import find_symmetry
from open_spiel_localomd._game.inspection.tensors import TensorForm


class Layout(NamedTuple):
    """A network keeps the one that it was built for. Its own layers alone use it."""

    planes: Planes | None = None
    symmetry: Symmetry | None = None
    card_log: CardLog | None = None


def find_layout(game: pyspiel.Game, form: TensorForm, is_self_play: bool) -> Layout:
    """An opponent may treat the suits unequally, and no renaming reaches a memory."""
    may_rename = is_self_play and not form.is_recurrent
    return Layout(
        planes=find_planes(game, form.of_game),
        symmetry=find_symmetry(game, form) if may_rename else None,
        card_log=find_card_log(game, form.of_game),
    )
