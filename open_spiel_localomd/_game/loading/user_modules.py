"""Imports the modules that register a user's own games. Only the user names one."""

import dataclasses
import hashlib
import importlib
import os
import sys
import traceback
import types
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from open_spiel_localomd._storage.files import FilePath


@dataclasses.dataclass(frozen=True)
class UserModule:
    """A module's name, or a file with its source, which a worker may not have."""

    label: str  # The name, or the file's absolute path.
    source: bytes | None = None

    @classmethod
    def named(cls, name: FilePath) -> Self:
        if not isinstance(name, str | os.PathLike):
            raise TypeError(f"Pass a module's name or a file's path, not {name!r}.")
        label = os.fspath(name).strip()
        is_name = all(part.isidentifier() for part in label.split("."))
        if is_name and isinstance(name, str) and not label.endswith(".py"):
            return cls(label=label)
        path = Path(label).expanduser().resolve()
        if not path.is_file():
            raise ValueError(
                f"There is no file {label!r} to import: give the path of a Python "
                "file, or a module's name."
            )
        return cls(label=str(path), source=path.read_bytes())

    @property
    def files(self) -> list[Path]:
        """Its source file, or all that its package has loaded. It must be loaded."""
        if self.source is not None:
            return [Path(self.label)]
        package = self.label.partition(".")[0]
        loaded = sys.modules.copy().items()
        modules = [each for name, each in loaded if name.partition(".")[0] == package]
        found = (getattr(module, "__file__", None) for module in modules)
        return sorted(Path(file) for file in found if file)

    @property
    def digest(self) -> str:
        """Of those files, and not of whatever else they import."""
        sources = [self.source] if self.source else map(Path.read_bytes, self.files)
        return hashlib.sha256(b"".join(sources)).hexdigest()

    def load(self) -> None:
        """Imports it, once in each process."""
        try:
            if self.source is None:
                _search_too(os.getcwd())
                importlib.import_module(self.label)
            else:
                _search_too(os.path.dirname(self.label))
                self._execute(self.source)
        except (Exception, SystemExit) as error:  # A user's code may raise anything.
            raise ValueError(self._explain(error)) from error

    def _execute(self, source: bytes) -> None:
        name = f"_user_game_{self.digest[:16]}"
        if name in sys.modules:
            return
        module = types.ModuleType(name)
        module.__file__ = self.label
        sys.modules[name] = module
        try:
            exec(compile(source, self.label, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise

    def _explain(self, error: BaseException) -> str:
        missing = error.name if isinstance(error, ModuleNotFoundError) else None
        if missing and f"{self.label}.".startswith(f"{missing}."):
            return (
                f"There is no module {self.label!r} to import: install it, or give "
                "the path of its file."
            )
        frame = traceback.extract_tb(error.__traceback__)[-1]
        is_theirs = frame.filename != __file__ and not isinstance(error, SyntaxError)
        where = f" at {frame.filename}:{frame.lineno}" if is_theirs else ""
        return (
            f"Importing {self.label} raises {type(error).__name__}{where}: {error}. "
            "Mend that, so that it only registers its game."
        )


def imported(names: Iterable[FilePath]) -> tuple[UserModule, ...]:
    modules = tuple(map(UserModule.named, names))
    for module in modules:
        module.load()
    return modules


def _search_too(folder: str) -> None:
    """As `python` would for a script there. Last, so that it hides no library."""
    if folder not in sys.path:
        sys.path.append(folder)
