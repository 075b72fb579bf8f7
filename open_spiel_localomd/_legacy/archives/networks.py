"""Brings a network's checkpoint or policy of any earlier version to the present one.

Each keeps its answers and its counts. A run then trains on by today's method.
"""

import re
from typing import Any

import numpy as np

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._storage.archive import Reader

Header = dict[str, Any]
Arrays = dict[str, Array]

_FIRST_WITH_POOL = 5
_FIRST_WITH_FEATURES = {"checkpoint": 10, "network_policy": 5}
_OWNER = r"((?:optimizer/)?(?:actor|average|anchor|critic)/|)"


def _features(header: Header, arrays: Arrays) -> None:
    """A canonical form gains the inputs that say its renaming, with weights of 0."""
    planes, symmetry, log = map(header.get, ("planes", "symmetry", "card_log"))
    features = {"canonical_form": symmetry, "last_cards": log}
    if planes is not None:
        features["convolution"] = {
            "planes": planes["starts"],
            "cards": planes["items"],
            "are_actions": planes["are_actions"],
        }
    if header["tensor"].get("recurrent"):
        features["memory"] = {}
    header["features"] = {n: each for n, each in features.items() if each is not None}
    for name in list(arrays):
        renamed = re.sub(rf"^{_OWNER}encoder\.module\.", r"\1encoder.0.module.", name)
        arrays[renamed] = arrays.pop(name)
        if symmetry and re.fullmatch(rf"{_OWNER}(direct|encoder\.0)\.weight", name):
            count = len(symmetry["cards"])
            size = len(arrays.get("units", arrays.get("actor/units", ())))
            first = size + count * len(symmetry["loose"])
            arrays[name] = np.insert(arrays[name], [first] * count, 0, axis=1)


def _finish(numbers: Header) -> list[float]:
    sharpness = numbers.get("sharpness", 1.0)
    return [sharpness or 1.0, numbers.get("cutoff", 0.0), float(bool(sharpness))]


def _split_critic_head(arrays: Arrays, actions: int) -> None:
    """Its rows were each channel's value, followed by that channel's advantages."""
    for part in ("weight", "bias"):
        head = arrays.pop(f"critic/head.{part}")
        by_channel = head.reshape(-1, 1 + actions, *head.shape[1:])
        by_action = np.swapaxes(by_channel[:, 1:], 0, 1)
        arrays[f"critic/value.{part}"] = by_channel[:, 0]
        arrays[f"critic/advantages.{part}"] = by_action.reshape(-1, *head.shape[1:])


def _run(header: Header, arrays: Arrays) -> tuple[str, ...]:
    """Returns what starts anew. An optimizer that no longer fits warms up again.

    The anchor starts from the current policy.
    """
    is_early = header["version"] < _FIRST_WITH_POOL
    config = header["recipe" if is_early else "config"]
    header["finish"] = _finish(config)
    header["progress"] |= {n: config.get(n, 0) for n in ("recall", "head_start")}
    anew: tuple[str, ...] = ()
    if is_early or header.get("symmetry"):
        anew = ("optimizer/", "pool/") if is_early else ("optimizer/",)
        header["progress"]["optimizer_steps"] = 0
    if is_early:
        _split_critic_head(arrays, header["tensor"]["actions"])
    gone = "actor_optimizer/", "critic_optimizer/", "anchor/", "visits", "previous/"
    for name in list(arrays):
        if name.startswith(gone + anew):
            del arrays[name]
    for name in [name for name in arrays if name.startswith("actor/")]:
        arrays[name.replace("actor/", "anchor/", 1)] = arrays[name]
    return anew


def upgrade(stored: Reader) -> None:
    header = stored.header
    kind = header["format"].rpartition(".")[2]
    if header["version"] >= _FIRST_WITH_FEATURES[kind]:
        return
    arrays = {name: stored.unchecked(name) for name in stored.names()}
    dropped = dict.fromkeys(arrays)
    if kind == "checkpoint":
        stored.anew = _run(header, arrays)
    else:
        header["finish"] = _finish(header)
    _features(header, arrays)
    stored.changed = {**dropped, **arrays}
