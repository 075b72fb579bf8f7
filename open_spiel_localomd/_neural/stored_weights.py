"""A network as a file's arrays (docs/saved-file-formats.md). Reading runs no code."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game.inspection import tensors
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._neural import feature_record, sizing
from open_spiel_localomd._neural.feature_record import Features
from open_spiel_localomd._neural.scales import LEAST_INPUT_SCALE
from open_spiel_localomd._play import recurrence
from open_spiel_localomd._play.distributions import MOST_SHARPNESS, Finish
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._storage.archive import Member, Reader

_GREATEST_WEIGHT = 1e5  # Those of our own layers stay far below it.
# Where a file has another name than the code. Each is of one of our own layers.
_STORED_NAMES = {
    "input_scales": "units",
    "player_embedding": "seats",
    "hidden.weight": "head.1.weight",
    "hidden.bias": "head.1.bias",
    "head.weight": "head.3.weight",
    "head.bias": "head.3.bias",
}
# A file has these as `torch.nn.Linear` would, with a column for each input.
_TRANSPOSED = ("direct.weight", "encoder.0.weight")
_USERS = ("direct.module.", "encoder.0.module.")


def to_array(tensor: Any) -> Array:
    """In a type that NumPy has, and that holds each value exactly."""
    try:
        array = tensor.numpy(force=True)
    except TypeError:  # Such as bfloat16.
        array = tensor.float().numpy(force=True)
    return np.atleast_1d(array.astype(np.uint8) if array.dtype == bool else array)


def arrays_of(network: Any, prefix: str = "") -> dict[str, Array]:
    arrays = {}
    for name, tensor in network.state_dict().items():
        array = to_array(tensor)
        stored_name = prefix + _STORED_NAMES.get(name, name)
        arrays[stored_name] = array.T if name in _TRANSPOSED else array
    return arrays


def members(arrays: Mapping[str, Array]) -> Iterator[Member]:
    for name, array in arrays.items():
        yield Member(name=name, array=array, dtype=array.dtype)


def described(form: TensorForm) -> dict[str, Any]:
    description = {
        "kind": form.kind,
        "shape": list(form.of_game.shape),
        "actions": form.actions,
        "players": form.players,
        "seats": form.seats,
    }
    return description | {"recurrent": True} if form.is_recurrent else description


def read_arrays(reader: Reader) -> dict[str, Array]:
    return {name: reader.unchecked(name) for name in reader.names()}


class StoredActor(NamedTuple):
    """As the file was saved, whatever would be chosen today."""

    form: TensorForm
    width: int
    features: Features
    finish: Finish


def _form(reader: Reader, game: pyspiel.Game) -> TensorForm:
    stored: Any = reader.header.get("tensor")
    is_known = isinstance(stored, dict) and stored.get("kind") in tensors.KINDS
    reader.require(is_known, "bad tensor")
    form = tensors.form_of(game, stored["kind"])
    if form is not None and stored.get("recurrent"):
        form = recurrence.with_memory(form)
    if form is None or stored != described(form):
        raise ValueError(
            f"{reader.path} was saved for other tensors than the game's, which are "
            f"{described(form or tensors.required_form(game))}: pass the game it was "
            "trained on."
        )
    return form


def _features(reader: Reader) -> Features:
    stored = reader.header.get("features")
    reader.require(isinstance(stored, dict), "bad features")
    try:
        features = Features(feature_record.checked("features", stored))
    except (TypeError, ValueError) as error:
        reader.require(False, f"bad features: {error}")
    return features


def _finish(reader: Reader) -> Finish:
    stored: Any = reader.header.get("finish")
    reader.require(
        isinstance(stored, list)
        and len(stored) == len(Finish._fields)
        and all(type(each) in (int, float) for each in stored)
        and all(0 <= each <= MOST_SHARPNESS for each in stored)
        and Finish(*stored).cutoff <= 1,
        "bad finish",
    )
    return Finish(*stored)


def read_actor(
    reader: Reader, arrays: Mapping[str, Array], game: pyspiel.Game
) -> StoredActor:
    """Raises unless the game fits. A small file cannot have a large network built."""
    settings = reader.header.get("settings", reader.header)
    width = settings.get("width")
    reader.require(type(width) is int and 0 < width <= sizing.MOST_WIDTH, "bad width")
    form = _form(reader, game)
    rows = width + form.actions + form.size * (settings.get("network") is None)
    numbers = sum(array.size for array in arrays.values())
    reader.require(numbers >= form.size + rows * width, "it has too few weights")
    return StoredActor(form, width, _features(reader), _finish(reader))


def check_forms(
    reader: Reader,
    arrays: Mapping[str, Array],
    expected: Mapping[str, Array],
    has_users_network: bool,
) -> None:
    """Raises unless the arrays have the expected names, types and shapes."""
    try:
        reader.require(arrays.keys() == expected.keys(), "it has other arrays")
        for name, array in arrays.items():
            reader.require(
                array.dtype == expected[name].dtype, f"{name} is {array.dtype}"
            )
            reader.require(
                array.shape == expected[name].shape, f"{name} has the wrong shape"
            )
    except ValueError as error:
        if not has_users_network:
            raise
        raise ValueError(
            f"The weights in {reader.path} do not fit the network that you passed: "
            f"pass the one that it was trained with. Otherwise, {error}"
        ) from None


def _is_sound(name: str, array: Array) -> bool:
    if name.startswith(_USERS):  # It may hold anything, such as a mask of -inf.
        return True
    if name == "input_scales":
        return bool(np.isfinite(array).all() and array.min() >= LEAST_INPUT_SCALE / 2)
    return bool(np.abs(array).max() <= _GREATEST_WEIGHT)


def fill(
    reader: Reader, arrays: Mapping[str, Array], network: Any, prefix: str = ""
) -> None:
    """Writes arrays that have passed `check_forms` into a network."""
    state = network.state_dict()
    for name, tensor in state.items():
        stored_name = prefix + _STORED_NAMES.get(name, name)
        array = arrays[stored_name]
        reader.require(_is_sound(name, array), f"{stored_name} has impossible values")
        array = array.T if name in _TRANSPOSED else array
        state[name] = tensor.new_tensor(array).reshape(tensor.shape)
    network.load_state_dict(state)
