"""Compiles the bridge for the installed OpenSpiel, and keeps it in a safe folder.

The layout of OpenSpiel's classes belongs to the installed release, so the bridge
cannot be built ahead of time.
"""

import contextlib
import functools
import hashlib
import os
import shlex
import shutil
import stat
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import pyspiel
from numba import config
from numba.core import event
from platformdirs import user_cache_dir

from open_spiel_localomd._game.drivers import bridge
from open_spiel_localomd._runtime import checks, compiling, trials

_HERE = Path(__file__).parent
_FLAGS = ("-std=c++20", "-O3", "-shared", "-fPIC", "-fvisibility=hidden", "-w")
_SECONDS = 600
_lock = threading.Lock()


class UnavailableError(Exception):
    """There can be no native driver. The message is a clause that says why."""


def compiler() -> tuple[str, ...]:
    """The command in $CXX, or else the system's C++ compiler."""
    if os.name != "posix":
        raise UnavailableError("it is built only on Linux and macOS")
    try:
        named = shlex.split(os.environ.get("CXX", ""))
    except ValueError as error:
        raise UnavailableError(f"CXX is no command ({error}): correct it") from None
    for name in named[:1] or ("c++", "g++", "clang++"):
        found = shutil.which(name)
        if found:
            return found, *named[1:]
    which = f"the C++ compiler {named[0]}, named by CXX," if named else "a C++ compiler"
    raise UnavailableError(f"it needs {which} and none was found: install g++ or clang")


def command(cxx: tuple[str, ...], output: Path) -> list[str]:
    """The command that compiles the bridge."""
    library = Path(pyspiel.__file__)
    roots = [library.parent, *map(Path, sys.path)]
    root = next((r for r in roots if (r / "open_spiel/spiel.h").is_file()), None)
    if root is None:
        raise UnavailableError("OpenSpiel's headers are not installed: use its wheel")
    folders = root, root / "open_spiel/abseil-cpp", root / "open_spiel/json/include"
    link = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else [library]
    includes = (f"-I{folder}" for folder in folders)
    words = *cxx, *_FLAGS, *includes, _HERE / "bridge.cc", *link, "-o", output
    return list(map(str, words))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _key(cxx: tuple[str, ...]) -> str:
    """Changes with the bridge's source, the compiler and the installed OpenSpiel."""
    files = [os.stat(path) for path in (pyspiel.__file__, cxx[0])]
    facts = command(cxx, Path()), [(file.st_size, file.st_mtime_ns) for file in files]
    return _digest(repr(facts).encode() + (_HERE / "bridge.cc").read_bytes())


def _is_private(path: Path) -> bool:
    """Whether only this user and root can change what the path leads to."""
    for each in (path, *path.parents):
        status = each.lstat()
        # In a sticky folder, such as /tmp, others cannot replace what is ours.
        guarded = each != path and status.st_mode & stat.S_ISVTX
        shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH) and not guarded
        if shared or status.st_uid not in (0, os.geteuid()):
            return False
    return True


def _cache_folders() -> Iterator[Path]:
    """The private ones that let code run, among the places of Numba's kernels.

    A umask that shares those with a group leaves the folder for temporary files.
    """
    places = [_HERE / "__pycache__", Path(user_cache_dir("numba", appauthor=False))]
    places = [Path(config.CACHE_DIR)] if config.CACHE_DIR else places
    for place in (*places, Path(tempfile.gettempdir())):
        with contextlib.suppress(OSError):
            place.mkdir(0o755, parents=True, exist_ok=True)
            folder = place.resolve() / f"localomd_bridge_{os.geteuid()}"
            folder.mkdir(0o700, exist_ok=True)
            is_barred = os.statvfs(folder).f_flag & getattr(os, "ST_NOEXEC", 0)
            if _is_private(folder) and os.access(folder, os.W_OK) and not is_barred:
                yield folder


def _build(cxx: tuple[str, ...], folder: Path) -> Path:
    """A build that a child process has checked, so that it cannot crash this one."""
    built = folder / "bridge.so"
    failure = f"{cxx[0]} could not compile it as C++20"
    try:
        with event.trigger_event(compiling.BRIDGE_EVENT):
            trials.run(command(cxx, built), _SECONDS)
        built.chmod(0o700)
        failure = "its build failed the check against pyspiel"
        trials.run_script(bridge.__file__, str(built))
    except trials.TrialError as error:
        raise UnavailableError(f"{failure} ({error})") from error
    return built


def _load(cxx: tuple[str, ...]) -> bridge.Bridge:
    # A file's name holds its checksum, and it appears only when it is whole. So
    # processes that start together may each compile, but none can harm another.
    key = _key(cxx)
    folder = next(_cache_folders(), None)
    cached = folder.glob(f"{key}-*.so") if folder else ()
    for path in cached:
        with contextlib.suppress(OSError):
            if _is_private(path) and path.stem == f"{key}-{_digest(path.read_bytes())}":
                return bridge.Bridge(str(path))
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        built = _build(cxx, Path(scratch))
        if folder is None:
            checks.warn(
                "The native driver is compiled on every run, because others can write "
                "to each cache folder: set NUMBA_CACHE_DIR to a folder of your own."
            )
        else:
            built = built.replace(folder / f"{key}-{_digest(built.read_bytes())}.so")
        return bridge.Bridge(str(built))


@functools.cache
def _outcome(cxx: tuple[str, ...]) -> bridge.Bridge | str:
    try:
        return _load(cxx)
    except UnavailableError as error:
        return str(error)
    except OSError as error:
        return f"its build could not be written or loaded ({error})"


def load() -> bridge.Bridge:
    """The bridge, compiled if need be. A process tries each compiler only once."""
    with _lock:
        outcome = _outcome(compiler())
    if isinstance(outcome, str):
        raise UnavailableError(outcome)
    return outcome
