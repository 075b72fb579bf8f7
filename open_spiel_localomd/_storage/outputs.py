"""Decides, before a run starts, which files it may write.

A run writes only where nothing can be lost: the path is writable, is none of the run's
inputs, holds nothing of another kind, and is not in use by another run.
"""

import contextlib
import os
import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from open_spiel_localomd._runtime import checks
from open_spiel_localomd._storage import files

_PART = 2**16  # A file's kind is told from so many bytes at each of its ends.


def ends_of(path: Path) -> str:
    """The ASCII in both ends of a file, in any encoding, or in a zip file's header."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("header.json") as file:
            data = file.read(_PART)
    except (zipfile.BadZipFile, KeyError):
        with path.open("rb") as file:
            data = file.read(_PART)
            file.seek(max(path.stat().st_size - _PART, len(data)))
            data += file.read()
    return data.replace(b"\0", b"").decode("ascii", errors="ignore")


class Kind(NamedTuple):
    """A kind of file that we write."""

    name: str
    pattern: str  # It matches `ends_of` the file.

    def is_in(self, path: Path) -> bool:
        flags = re.DOTALL | re.IGNORECASE
        return path.is_file() and bool(re.match(self.pattern, ends_of(path), flags))


def table_with(*columns: str) -> str:
    """The pattern of a CSV file that has these columns, in any order."""
    return r"\s*" + "".join(rf"(?=[^\n]*\b{name}\b)" for name in columns)


CHECKPOINT = Kind("checkpoint", r'\s*\{.*"open_spiel_localomd\.checkpoint"')
POLICY = Kind("policy", r'\s*\{.*"open_spiel_localomd\.(network_)?policy"')
REPORT = Kind("report", r'\s*<!DOCTYPE html>.{0,200}"open_spiel_localomd\.report"')
POLICY_TABLE = Kind(
    "policy table",
    table_with("player", "information_state", "action", "action_name", "probability"),
)


def _is_same(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()


def check(path: Path, kind: Kind, others: Iterable[Path] = ()) -> None:
    """Raises unless a file of this kind may go there. The run also uses `others`."""
    if any(_is_same(path, other) for other in others):
        raise ValueError(
            f"This run also uses {path} for something else: its inputs and outputs "
            "must be different files."
        )
    files.check_writable(path)
    if path.exists() and path.stat().st_size and not kind.is_in(path):
        raise ValueError(
            f"{path} exists, and is not a {kind.name} that this package wrote: move "
            "it, or write somewhere else."
        )


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keeps other runs from this path. The lock ends with the process at the latest."""
    import filelock  # Here, to keep it out of start-up.

    target = path.resolve()
    lock_file = target.with_name(f".{target.name[:200]}.lock")
    lock = filelock.FileLock(lock_file, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(
            f"Another run is using {path}: wait for it to end, or write somewhere else."
        ) from None
    except OSError as error:  # Each write is still whole or not at all.
        checks.warn(
            f"{path} cannot be locked ({error.strerror}), so see to it that no other "
            "run writes there."
        )
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            os.unlink(lock_file)
        lock.release()
