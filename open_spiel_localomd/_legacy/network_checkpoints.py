"""Brings a network's checkpoint of version 2 to 8 to the present form.

It keeps its actor, average and critic, its counts and the constants that still exist.
Before version 5, its optimizer starts anew, and warms up again.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from open_spiel_localomd._neural.config import NEVER, Config
from open_spiel_localomd._runtime.arrays import Array

FIRST_WITH_POOL = 5
FIRST_WITH_SHARPNESS = 9

_RENAMED = {
    "strata": "counters",
    "trust": "td_weight",
    "trace": "retrace_lambda",
    "evenness": "neurd_share",
    "floor": "logit_floor",
    "floor_time": "logit_floor_time",
    "temperature_fall": "temperature_power",
    "cooling": "visits_power",
    "warmth": "least_temperature",
    "rate_fall": "rate_power",
    "forgetting": "weight_decay",
}
# For what an older run did not have: values that leave its policy, its steps and its
# temperature as they were. Anything else takes today's default.
_NEUTRAL = {
    "sharpness": 1.0,
    "cutoff": 0.0,
    "magnet": 0.0,
    "magnet_visits": NEVER,
    "visits_power": 0.0,
    "long_episode": NEVER,
    "least_temperature": 0.0,
    "direct_scale": 1.0,
    "feature_scale": 1.0,
    "weight_decay": 0.0,
}


def config(header: Mapping[str, Any]) -> dict[str, Any] | None:
    is_recipe = header["version"] < FIRST_WITH_POOL
    recipe = header.get("recipe" if is_recipe else "config")
    if not isinstance(recipe, dict):
        return None
    renamed = {_RENAMED.get(name, name): value for name, value in recipe.items()}
    kept = {name: value for name, value in renamed.items() if name in Config._fields}
    return Config()._asdict() | _NEUTRAL | kept


def _split_critic_head(arrays: dict[str, Array], actions: int) -> None:
    """Its rows were each channel's value, followed by that channel's advantages."""
    for part in ("weight", "bias"):
        head = arrays.get(f"critic/head.{part}")
        if head is None or not head.size or len(head) % (1 + actions):
            continue  # The check of the arrays will say so.
        del arrays[f"critic/head.{part}"]
        by_channel = head.reshape(-1, 1 + actions, *head.shape[1:])
        by_action = np.swapaxes(by_channel[:, 1:], 0, 1)
        arrays[f"critic/value.{part}"] = by_channel[:, 0]
        arrays[f"critic/advantages.{part}"] = by_action.reshape(-1, *head.shape[1:])


def upgraded(
    stored: Mapping[str, Array], fresh: Mapping[str, Array], actions: int
) -> dict[str, Array]:
    """The stored arrays. What they lack is taken from those of a `fresh` learner."""
    dropped = ("actor_optimizer/", "critic_optimizer/", "anchor/")
    arrays = {
        name: array
        for name, array in stored.items()
        if not name.startswith(dropped) and name != "visits"
    }
    _split_critic_head(arrays, actions)
    for name, array in stored.items():
        if name.startswith("actor/"):
            arrays[name.replace("actor/", "previous/", 1)] = array
    for name, array in fresh.items():
        if name.startswith(("optimizer/", "pool/")):
            arrays[name] = array
    return arrays
