"""Networks as arrays (docs/saved-file-formats.md). Reading them runs no code."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._neural import sizing
from open_spiel_localomd._storage.archive import Member, Reader

_GREATEST_WEIGHT, _GREATEST = 1e5, 1e33  # Ours stay far below; and any other number.


def _array(tensor: Any) -> np.ndarray:
    array = np.atleast_1d(tensor.detach().cpu().numpy())
    return array.astype(np.uint8) if array.dtype == bool else array


def members(state: Mapping[str, Any]) -> Iterator[Member]:
    for name, tensor in state.items():
        yield Member(name, array := _array(tensor), array.dtype)


def described(form: TensorForm) -> dict[str, Any]:
    return {**form._asdict(), "shape": list(form.shape)}


def check_form(reader: Reader, form: TensorForm, width: Any, prefix: str) -> None:
    """Raises before networks are built that the game or the file does not bear out."""
    if reader.header.get("tensor") != described(form):
        raise ValueError(
            f"{reader.path} was saved for other tensors than the game's, which are "
            f"{described(form)}: pass the game it was trained on."
        )
    reader.require(type(width) is int and 0 < width <= sizing.MOST_WIDTH, "bad width")
    reader.array(f"{prefix}features.weight", "f4", (width, width))
    reader.array(f"{prefix}head.3.weight", "f4", (form.actions, width))


def _is_sound(name: str, array: np.ndarray) -> bool:
    largest = float(np.abs(array.astype(np.float64)).max(initial=0))
    if name == "payoffs":
        return array[:2].min() >= 0
    if name.endswith("units"):
        return array.min() >= 1e-21
    if name.endswith((".left", ".right")):
        return largest <= 1.01
    if name.endswith((".recent", ".mean")) and "optimizer" in name:
        return largest <= (1e4 if name.endswith(".recent") else 1e16)
    if name.endswith(".squares"):
        return array.min() >= 0 and largest <= _GREATEST
    is_users = ".module." in name
    return largest <= (
        _GREATEST if is_users or "optimizer" in name else _GREATEST_WEIGHT
    )


def fill(reader: Reader, state: Mapping[str, Any], own_network: bool) -> None:
    """Writes the stored arrays into tensors that have their names and shapes."""
    forms = {name: _array(tensor) for name, tensor in state.items()}
    try:
        reader.require(reader.names() == forms.keys(), "it has other arrays")
        arrays = {n: reader.array(n, a.dtype, a.shape) for n, a in forms.items()}
    except ValueError as error:
        if not own_network:
            raise
        raise ValueError(
            f"The weights in {reader.path} do not fit the network that you passed: "
            f"pass the one that it was trained with. Otherwise, {error}"
        ) from None
    for name, array in arrays.items():
        reader.require(_is_sound(name, array), f"{name} has impossible values")
        state[name].copy_(state[name].new_tensor(array).view(state[name].shape))
