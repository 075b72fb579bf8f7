"""Tells whether a kept run was made by the same code."""

import contextlib
import dis
import functools
import hashlib
import importlib.metadata
import inspect
import json
import os
import platform
import secrets
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import open_spiel_localomd
from open_spiel_localomd._runtime.jit import source_digest

_PACKAGE = "open_spiel_localomd"
_PLAIN = (str, int, float, type(None), np.generic)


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


def _is_installed(module: types.ModuleType | None) -> bool:
    """Whether it is part of Python or of a library, which changes by its version."""
    file = getattr(module, "__file__", None)
    if file is None:
        return getattr(module, "__name__", None) in sys.stdlib_module_names
    return file.startswith(
        tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))
    )


def _names_in(code: types.CodeType) -> set[str]:
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*map(_names_in, inner))


def _imported_by(code: types.CodeType) -> list[str]:
    steps = dis.get_instructions(code)
    return [step.argval for step in steps if step.opname == "IMPORT_NAME"]


class _Reader:
    """Turns code, and all that it holds or names, into plain data."""

    def __init__(self) -> None:
        self._met: dict[int, tuple[int, Any]] = {}  # Keeps each alive, for its id.
        self._names: set[str] = set()  # That the code met so far uses.

    def read(self, value: Any) -> Any:
        if isinstance(value, str | os.PathLike) and os.path.isfile(value):
            return [str(value), _digest(Path(value).read_bytes())]
        if isinstance(value, bytes):
            return _digest(value)
        if isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, tuple):
            return [type(value).__name__, *map(self.read, value)]
        if isinstance(value, types.ModuleType):
            return self._module(value)
        if id(value) in self._met:
            return self._met[id(value)][0]
        self._met[id(value)] = len(self._met), value
        if type(value) is list:
            return list(map(self.read, value))
        if type(value) in (set, frozenset):
            return sorted(json.dumps(_Reader().read(each)) for each in value)
        if type(value) is dict:
            return self.read(tuple(value.items()))
        if isinstance(value, types.CodeType):
            modules = tuple(map(importlib.import_module, _imported_by(value)))
            parts = value.co_code, value.co_names, value.co_consts, modules
            return self.read(parts)
        if isinstance(value, staticmethod | classmethod):
            return self.read(value.__func__)
        if isinstance(value, property):
            return self.read((value.fget, value.fset))
        if inspect.ismethod(value):
            return self.read((value.__func__, value.__self__))
        if inspect.isclass(value) or inspect.isroutine(value):
            return self._definition(value)
        if hasattr(value, "detach"):  # A tensor's pickle holds its address.
            return self.read(value.detach().cpu().numpy())
        how, arguments, *rest = value.__reduce_ex__(4)
        state, *items = rest or [None]
        listed = [list(each) for each in items if isinstance(each, Iterator)]
        return self.read((how, arguments, state, listed))

    def _module(self, module: types.ModuleType) -> Any:
        top = sys.modules.get(module.__name__.partition(".")[0])
        if top is open_spiel_localomd:
            return [module.__name__, source_digest()]
        if _is_installed(top):
            return [module.__name__, str(getattr(top, "__version__", ""))]
        used = sorted(self._names & vars(module).keys())
        if id(module) in self._met and self._met[id(module)][1] == (module, used):
            return module.__name__
        self._met[id(module)] = 0, (module, used)
        return [module.__name__, self.read({name: vars(module)[name] for name in used})]

    def _definition(self, value: Any) -> Any:
        home = sys.modules.get(getattr(value, "__module__", None) or "builtins")
        top = home and sys.modules.get(home.__name__.partition(".")[0])
        is_local = "<locals>" in value.__qualname__  # It may hold values of the user's.
        if home and not is_local and (top is open_spiel_localomd or _is_installed(top)):
            return [value.__qualname__, self._module(home)]
        if inspect.isclass(value):
            members = {
                name: member
                for name, member in vars(value).items()
                if inspect.isfunction(member) or not name.startswith(("__", "_abc"))
            }
            return [value.__qualname__, self.read((value.__bases__, members))]
        names = _names_in(value.__code__)
        self._names |= names
        used = {
            n: value.__globals__[n] for n in sorted(names & value.__globals__.keys())
        }
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        held = value.__defaults__, value.__kwdefaults__, cells, used
        return [value.__qualname__, self.read((value.__code__, *held))]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def signature(factory: Any) -> str:
    """Changes when a factory's code, the values it holds or the files it names change.

    If some part cannot be read, it is new each time, and the runs are made again.
    """
    try:
        return _digest(json.dumps(_Reader().read(factory)).encode())
    except Exception:  # A user's object may raise anything.
        return secrets.token_hex(16)
