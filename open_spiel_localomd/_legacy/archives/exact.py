"""Brings an exact solver's checkpoint of version 2 to the present form."""

import numpy as np

from open_spiel_localomd._storage.checkpoint import Checkpoint


def upgrade(stored: Checkpoint) -> None:
    """Our own method keeps its result, and starts its schedule again from there."""
    progress = stored.header["progress"]
    if stored.header["version"] > 2:
        return
    progress["clock"] = stored.count("rounds") + stored.count("head_start")
    if stored.header["solver"] == "exact_localomd":
        progress["clock"] = 0
        stored.changed["number/is_own"] = np.zeros(1)
        for name in "total", "squares", "advantages":
            stored.changed[f"action/{name}"] = 0 * stored.unchecked(f"action/{name}")
