"""Brings the settings of a checkpoint of format version 1 up to date."""

from typing import Any

import numpy as np

from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd._policies.tables import Fixed
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._storage.checkpoint import Checkpoint
from open_spiel_localomd._tabular import stored_sets
from open_spiel_localomd._tabular.rules.base import Column

# On the tree engine, a user's policy was kept only in the columns that it had filled.
_IN_COLUMNS = {"object": "in columns"}
_FROM_GRADIENT = {"entropy": np.exp, "tsallis": lambda y: y**-2, "euclidean": abs}


def upgrade(settings: dict[str, Any], reader: Checkpoint, infosets: InfoSets) -> None:
    if reader.header["solver"] != "localomd":
        return
    settings["edition"] = 1

    def read(name: str, per: Any = "row") -> Array:
        return stored_sets.read_column(reader, infosets, Column(per, name))

    if settings.get("sampling") == _IN_COLUMNS:
        rows = read("given" if settings.get("refresh") else "sampler")
        settings["sampling"] = TablePolicy(reader.game, Fixed(infosets, rows), True)
    if settings.get("initial_policy") == _IN_COLUMNS:
        # A set's first update keeps the gradient of its policy as its origin.
        rows = read("prob").copy()
        moved = infosets.spread(read("visits", "set") > 0)
        moved[: infosets.players] = False
        invert: Any = _FROM_GRADIENT.get(str(settings.get("regularizer")), abs)
        rows[moved] = invert(read("origin")[moved])
        settings["initial_policy"] = TablePolicy(
            reader.game, Fixed(infosets, rows), True
        )
