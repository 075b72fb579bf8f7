"""Tells whether a kept run was made by the same code."""

import contextlib
import functools
import hashlib
import importlib.metadata
import importlib.util
import io
import os
import platform
import secrets
import sys
import sysconfig
import types
from pathlib import Path
from typing import Any

import cloudpickle

import open_spiel_localomd
from open_spiel_localomd._runtime.jit import source_digest

_PACKAGE = "open_spiel_localomd"
_HIDDEN = "__dict__", "__weakref__", "__slotnames__", "_abc"


@functools.cache
def versions() -> dict[str, str]:
    found = {_PACKAGE: open_spiel_localomd.__version__}
    found |= {
        n: importlib.metadata.version(n) for n in ("open_spiel", "numpy", "numba")
    }
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        found["torch"] = importlib.metadata.version("torch")
    return {**found, "python": platform.python_version()}


def releases(with_torch: bool = False) -> tuple[str, ...]:
    """The versions that decide a run's result."""
    names = _PACKAGE, "open_spiel", *["torch"] * (with_torch and "torch" in versions())
    return tuple(f"{name}=={versions()[name]}" for name in names)


def _users_files(name: str) -> list[Path]:
    """The source of a top-level module, unless it is Python's, a library's or ours."""
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return []
    libraries = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))
    if spec is None or name == _PACKAGE:
        return []
    folders = [Path(each) for each in spec.submodule_search_locations or ()]
    found = [file for folder in folders for file in folder.rglob("*.py")]
    found += [Path(spec.origin or "")] * spec.has_location
    return sorted(file for file in found if not str(file).startswith(libraries))


class _Pickler(cloudpickle.Pickler):
    """Also notes the files and the modules that the pickle names."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.files: set[Path] = set()
        self.modules: set[str] = set()
        self._classes: set[type] = set()

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, str | os.PathLike) and os.path.isfile(value):
            self.files.add(Path(value))
        elif isinstance(value, types.CodeType):  # It may import any of its names.
            self.modules |= set(value.co_names)
        elif isinstance(value, types.ModuleType):
            self.modules.add(value.__name__)
        elif isinstance(value, type | types.FunctionType):
            self.modules.add(value.__module__ or "")
        if isinstance(value, type) and value.__module__ == "__main__":
            return self._script_class(value)
        return None

    def _script_class(self, cls: type) -> Any:
        """cloudpickle would give it a new number in each process."""
        if cls in self._classes:
            return cls.__qualname__
        self._classes.add(cls)
        members = {
            n: each for n, each in vars(cls).items() if not n.startswith(_HIDDEN)
        }
        return cls.__qualname__, cls.__bases__, members


def signature(factory: Any) -> str:
    """A digest of a factory's pickle, and of the source and the files behind it.

    If it cannot be pickled, the digest is new each time, and its runs are made again.
    """
    file = io.BytesIO()
    pickler = _Pickler(file)
    try:
        pickler.dump(factory)
    except Exception:  # A user's object may raise anything.
        return secrets.token_hex(16)
    named = {name.partition(".")[0] for name in pickler.modules}
    if any(map(_users_files, named)):  # The user's modules may import each other.
        named |= {name.partition(".")[0] for name in list(sys.modules)}
    sources = {path for name in named for path in _users_files(name)}
    digest = hashlib.sha256(file.getvalue() + source_digest().encode())
    for path in sorted(pickler.files | sources):
        digest.update(path.read_bytes())
    return digest.hexdigest()
