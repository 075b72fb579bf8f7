"""How much memory the process may have, and arrays that grow within it."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from open_spiel_localomd._runtime import interrupts

_DEFAULT_LIMIT = 4 * 2**30
# By default the tables take this share of what the process may have. The rest is for
# compiling, and for the temporary arrays of a refresh or an export.
_DEFAULT_SHARE = 1 / 3
_RESERVE = 48 * 2**20  # Growth leaves this much free, so that a save can follow.
_SMALL_STEP = 2**18  # Growth by fewer bytes is not worth asking the system about.

# Large arrays grow in place, so small steps are cheap and little memory lies idle.
_GROWTH = 1 / 16
_LEAST_GROWTH = 256
MOST_ENTRIES = 2**31 - 1  # Sets, rows and histories are numbered in 32 bits.

_PROC_CGROUP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


class MemoryLimitError(MemoryError):
    """The tables would outgrow `memory_limit`, or the memory that the process has.

    The solver remains usable.

    >>> import pyspiel
    >>> from open_spiel_localomd import LocalOMDSolver
    >>> game = pyspiel.load_game("phantom_ttt")
    >>> solver = LocalOMDSolver(game, seed=0, memory_limit=200_000)
    >>> try:
    ...     solver.run(2000)
    ... except MemoryLimitError:
    ...     solver.memory_limit *= 100
    >>> solver.run(2000 - solver.iterations)
    """


def _shortage() -> MemoryLimitError:
    return MemoryLimitError(
        "The process is running out of memory. Nothing learned is lost: save the "
        "solver, and go on where there is more memory."
    )


@contextlib.contextmanager
def shortage_explained() -> Iterator[None]:
    """Gives a message to the `MemoryError` of an allocation that failed."""
    try:
        yield
    except MemoryLimitError:
        raise
    except MemoryError as error:
        raise _shortage() from error


def _cgroup_limits() -> Iterator[int]:
    """The limits of the process's control group and of those above it, on Linux."""
    lines: list[str] = []
    with contextlib.suppress(OSError):
        lines = _PROC_CGROUP.read_text().splitlines()
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        file = "memory.limit_in_bytes" if controllers else "memory.max"
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):  # Absent, or "max".
                yield int((_CGROUPS / controllers / folder / file).read_text())


def _headroom(ram: float) -> float:
    """The bytes that the process may still take, if the machine offers `ram`."""
    process = psutil.Process()
    used = process.memory_info()
    rooms = [ram, *(limit - used.rss for limit in _cgroup_limits())]
    for name, field in ("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data"):
        if hasattr(psutil, name) and hasattr(used, field):
            limit = process.rlimit(getattr(psutil, name))[0]
            if limit != psutil.RLIM_INFINITY:
                rooms.append(limit - getattr(used, field))
    return min(rooms)


def default_limit() -> int:
    share = _DEFAULT_SHARE * _headroom(psutil.virtual_memory().total)
    return max(int(min(_DEFAULT_LIMIT, share)), 2**20)


def check_available(extra: float) -> None:
    """Raises before `extra` more bytes would get the process killed, or stuck."""
    if extra <= _SMALL_STEP:
        return
    if extra + _RESERVE > _headroom(psutil.virtual_memory().available):
        raise _shortage()


def keep_freed_blocks() -> None:
    """Has glibc reuse the memory of large temporary arrays, and not give it back.

    Faulting it in again took a tenth of a network's round. glibc keeps twice the
    largest block that it has seen freed, up to 32 MiB (see M_MMAP_THRESHOLD in
    mallopt(3)), so we free one. Its pages are never touched.
    """
    with contextlib.suppress(MemoryError):
        np.empty(30 * 2**20, np.uint8)


def resize(owner: Any, name: str, length: int) -> None:
    """Changes the length of an attribute's array, in place if nothing refers to it."""
    with interrupts.held():
        array = vars(owner).pop(name)
        try:
            shape = (length, *array.shape[1:])
            if array.flags.c_contiguous:
                with contextlib.suppress(ValueError):
                    array.resize(shape)
            if len(array) != length:
                moved = np.zeros_like(array, shape=shape)
                moved[: len(array)] = array[:length]
                array = moved
        finally:
            setattr(owner, name, array)


class Growth:
    """The arrays that must grow, gathered first so that their cost can be refused."""

    def __init__(self) -> None:
        self.nbytes = 0
        self._lengths: list[tuple[Any, str, int]] = []

    def need(self, owner: Any, lengths: Mapping[str, int]) -> None:
        """Asks that the named arrays of `owner` have at least these lengths."""
        for name, need in lengths.items():
            array = getattr(owner, name)
            if need > len(array):
                length = need + max(int(need * _GROWTH), _LEAST_GROWTH)
                entry = array.itemsize * math.prod(array.shape[1:])
                self.nbytes += (length - len(array)) * entry
                self._lengths.append((owner, name, length))

    def apply(self) -> None:
        check_available(self.nbytes)
        for change in self._lengths:
            resize(*change)
