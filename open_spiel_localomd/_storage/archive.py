"""A zip file of one JSON header and .npy arrays. Reading it runs no code."""

import io
import json
import math
import zipfile
from collections.abc import Iterable, Mapping
from typing import IO, Any, NamedTuple

import numpy as np

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._storage import files

_HEADER = "header.json"
_SLICE = 2**16


class Member(NamedTuple):
    name: str
    array: Array
    dtype: Any  # The type that it is stored as.


def write(
    file: IO[bytes], header: Mapping[str, Any], members: Iterable[Member]
) -> None:
    """Writes in slices, which needs little memory. Equal contents give equal bytes."""
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, indent=1))
        for name, array, dtype in members:
            kind = np.dtype(dtype).newbyteorder("<")
            form = {"descr": kind.str, "fortran_order": False, "shape": array.shape}
            info = zipfile.ZipInfo(f"{name}.npy")
            with archive.open(info, "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, form)
                for start in range(0, len(array), _SLICE):
                    member.write(array[start : start + _SLICE].astype(kind).tobytes())


class Reader:
    """Hands out only arrays that pass their checksum and have the expected form."""

    def __init__(self, file: IO[bytes], path: object) -> None:
        self.path = path
        # An upgrade from an older version puts arrays here, and None for one to drop.
        self.changed: dict[str, Array | None] = {}
        # It may also leave arrays to `offer`. These are the starts of their names.
        self.anew: tuple[str, ...] = ()
        if file.read(1) == b"{":
            raise ValueError(
                f"{path} is JSON, not a checkpoint: open a policy with load_policy()."
            )
        try:
            self._archive = zipfile.ZipFile(file)
            if any(member.compress_type for member in self._archive.infolist()):
                raise ValueError("it is compressed, so it could fill the memory")
            self.header = json.loads(self._archive.read(_HEADER))
        except Exception as error:  # A damaged zip file can raise almost anything.
            raise files.damaged(path, f"or is no file of ours: {error}") from error

    def names(self) -> set[str]:
        names = {n.removesuffix(".npy") for n in self._archive.namelist()} - {_HEADER}
        dropped = {name for name, array in self.changed.items() if array is None}
        return (names | self.changed.keys()) - dropped

    def offer(self, fresh: Mapping[str, Array]) -> None:
        """Shows a new run's arrays, of which an upgrade may have asked for some."""
        names = self.names()
        wanted = (n for n in fresh if n.startswith(self.anew) and n not in names)
        self.changed |= {name: fresh[name].copy() for name in wanted}

    def require(self, condition: Any, cause: str) -> None:
        if not condition:
            raise files.damaged(self.path, cause)

    def length(self, name: str) -> int:
        """The length of a one-dimensional array."""
        return len(self.array(name, None, None))

    def unchecked(self, name: str) -> Array:
        """A read-only array of numbers, of any type, shape and values."""
        changed = self.changed.get(name)
        if changed is not None:
            return changed
        try:
            data = self._archive.read(f"{name}.npy")
            stream = io.BytesIO(data)
            np.lib.format.read_magic(stream)
            shape, by_column, kind = np.lib.format.read_array_header_1_0(stream)
        except MemoryError:
            raise
        except Exception as error:
            raise files.damaged(self.path, f"{name}: {error}") from error
        self.require(kind.kind in "iufc", f"{name} is {kind}")
        is_whole = math.prod(shape) * kind.itemsize == len(data) - stream.tell()
        self.require(
            is_whole and not by_column and min(shape, default=0) >= 0,
            f"{name} has the wrong shape",
        )
        return np.frombuffer(data, kind, offset=stream.tell()).reshape(shape)

    def array(self, name: str, dtype: Any, shape: tuple[int, ...] | None) -> Array:
        """A read-only, finite array; one-dimensional if `shape` is None."""
        array = self.unchecked(name)
        kind = array.dtype
        expected = kind if dtype is None else np.dtype(dtype).newbyteorder("<")
        self.require(kind == expected and kind.kind != "c", f"{name} is {kind}")
        fits = array.ndim == 1 if shape is None else array.shape == shape
        self.require(fits, f"{name} has the wrong shape")
        self.require(np.isfinite(array).all(), f"{name} is not finite")
        return array

    def within(
        self, name: str, dtype: Any, size: int | None, least: Any, most: Any
    ) -> Array:
        """A copy of a flat array, whose numbers must be from `least` to `most`."""
        array = self.array(name, dtype, None if size is None else (size,))
        is_in_range = (least <= array) & (array <= most)
        self.require(is_in_range.all(), f"{name} has impossible values")
        return array.copy()
