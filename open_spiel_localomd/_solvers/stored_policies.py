"""A network's `opponent` and `initial_policy`, as policy files in its checkpoint."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.base import BasePolicy
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._solvers import policy_files
from open_spiel_localomd._storage.checkpoint import STORED, Checkpoint

KEYWORDS = ("opponent", "initial_policy")


def arrays_of(settings: Mapping[str, Any], game: pyspiel.Game) -> dict[str, Array]:
    """The bytes of each that can be stored, under its keyword."""
    # The only code of an initial policy is the run's own `network`.
    policies = {"initial_policy": settings["initial_policy"]}
    opponent = settings["opponent"]
    is_ours = isinstance(opponent, BasePolicy) and opponent.game is game
    if is_ours and not opponent._needs_code():
        policies["opponent"] = opponent
    return {
        name: np.frombuffer(policy._as_file(), np.uint8)
        for name, policy in policies.items()
        if policy is not None
    }


def restore(stored: Checkpoint, given: Mapping[str, Any]) -> dict[str, Any]:
    """Puts the stored policies into the header's settings.

    Returns the `given` keywords, less any that only repeats a stored policy.
    """
    settings = stored.header["settings"]
    given = dict(given)
    for name in KEYWORDS:
        if settings.get(name) == STORED:
            settings[name] = policy_files.from_bytes(
                data=stored.array(name, np.uint8, None).tobytes(),
                path=f"the {name} in {stored.path}",
                game=stored.game,
                network=given.get("network") if name == "initial_policy" else None,
            )
        if name not in given:
            continue
        if settings.get(name) == "uniform":
            is_repeated = reading.is_uniform(given[name])
        else:
            is_repeated = reading.same_policy(settings.get(name), given[name])
        if is_repeated:
            del given[name]
    return given
