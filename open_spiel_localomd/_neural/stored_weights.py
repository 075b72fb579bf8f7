"""A network as a file's arrays (docs/saved-file-formats.md). Reading runs no code."""

from collections.abc import Iterator, Mapping
from typing import Any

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


def _has_users_network(reader: Reader) -> bool:
    return reader.header.get("settings", reader.header).get("network") is not None


def check_first_sizes(
    reader: Reader, arrays: Mapping[str, Array], width: Any, prefix: str
) -> None:
    """Raises unless the file holds the actor's largest arrays, as its header has them.

    So a small file cannot have a large network built.
    """
    form = reader.header.get("tensor")
    reader.require(type(width) is int and 0 < width <= sizing.MOST_WIDTH, "bad width")
    reader.require(
        isinstance(form, dict) and form.get("kind") in tensors.KINDS, "bad tensor"
    )
    size = len(arrays.get(f"{prefix}units", ()))
    shapes = {
        "features.weight": (width, width),
        "head.3.weight": (form.get("actions"), width),
        "seats": (form.get("players"), width),
    }
    if not _has_users_network(reader):  # A feature may add inputs.
        inputs = arrays.get(prefix + _TRANSPOSED[0], np.zeros(0)).size // width
        shapes |= dict.fromkeys(_TRANSPOSED, (width, max(size, inputs)))
    for name, shape in shapes.items():
        fits = prefix + name in arrays and arrays[prefix + name].shape == shape
        reader.require(fits, f"{prefix}{name} is missing or has the wrong shape")


def stored_form(
    reader: Reader, arrays: Mapping[str, Array], game: pyspiel.Game, prefix: str
) -> TensorForm:
    """The form that the file was saved for. Raises unless the game has it."""
    form = tensors.form_of(game, reader.header["tensor"]["kind"])
    if form is not None and reader.header["tensor"].get("recurrent"):
        form = recurrence.with_memory(form)
    if form is None or reader.header["tensor"] != described(form):
        raise ValueError(
            f"{reader.path} was saved for other tensors than the game's, which are "
            f"{described(form or tensors.required_form(game))}: pass the game it was "
            "trained on."
        )
    units = arrays.get(f"{prefix}units", ())
    reader.require(len(units) == form.size, f"{prefix}units has the wrong shape")
    return form


def stored_features(reader: Reader, form: TensorForm) -> Features:
    """Those that the file was saved with, whatever would be found today."""
    from open_spiel_localomd._neural.encoding import Encoding

    stored = reader.header.get("features")
    reader.require(isinstance(stored, dict), "bad features")
    try:
        features = Features(feature_record.checked("features", stored))
        Encoding(form, features)
    except (TypeError, ValueError) as error:
        reader.require(False, f"bad features: {error}")
    return features


def stored_finish(reader: Reader) -> Finish:
    stored = reader.header.get("finish")
    reader.require(
        isinstance(stored, list)
        and len(stored) == len(Finish._fields)
        and all(type(each) in (int, float) for each in stored)
        and all(0 <= each <= MOST_SHARPNESS for each in stored)
        and Finish(*stored).cutoff <= 1,
        "bad finish",
    )
    return Finish(*reader.header["finish"])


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
