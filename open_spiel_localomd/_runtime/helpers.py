"""Helper processes, which put a second core to work where threads share the GIL.

A helper is a new interpreter, and never a fork. So it has none of the user's signal
handlers, threads, locks or open files, and does not import the user's script. It only
ever saves time: its caller must manage if it cannot be started or if it fails.
"""

import contextlib
import json
import os
import pickle
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import psutil

# A scheduler sends its warnings to each process of a job, and they are the user's.
_START = (
    "import signal as s; [s.signal(x, s.SIG_IGN) for x in (s.SIGUSR1, s.SIGUSR2)]; "
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    f"import {__name__} as helpers; helpers.serve()"
)
# There is a process for each core, so no library is to start a thread for each too.
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS")}


def has_second_core() -> bool:
    return sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1


def _end(process: subprocess.Popen[bytes], owner: int) -> None:
    if os.getpid() == owner:  # A user's fork must leave its parent's helper alone.
        process.kill()
        process.wait()
    with contextlib.suppress(OSError):
        assert process.stdin is not None
        process.stdin.close()


class Helper:
    """A process that calls one function of this package.

    It ends with that call, with this object or with this process, however that ends.
    """

    def __init__(
        self,
        function: Callable[..., object],
        *arguments: Any,
        descriptors: Sequence[int] = (),
    ) -> None:
        """Raises `OSError` if it cannot start. It inherits only the `descriptors`."""
        call = pickle.dumps((function, arguments))
        path = [str(Path(__file__).parents[2]), *map(str, sys.path)]
        python = [sys.executable or "python", "-P", "-c", _START]
        self._process = subprocess.Popen(
            [*python, json.dumps(path), str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=descriptors,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # Signals to the user's job are not meant for it.
        )
        self.end = weakref.finalize(self, _end, self._process, os.getpid())
        assert self._process.stdin is not None
        self._process.stdin.write(call)
        self._process.stdin.flush()

    def wait(self, seconds: float) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)


def _exit_with(parent: int) -> None:
    """This works even if the parent was killed."""
    pause = threading.Event()
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            pause.wait(0.5)
    os._exit(0)


def end_with(parent: int) -> None:
    """Has this process end when its parent does."""
    threading.Thread(target=_exit_with, args=[parent], daemon=True).start()


def worker() -> Any:
    """A loky executor with one process, for work whose result is needed."""
    import loky  # Here, as it is slow to import and starts a process of its own.

    start = {"initializer": end_with, "initargs": (os.getpid(),)}
    # Otherwise loky takes a larger job for a leak, and warns.
    env = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": str(2**50)}
    return loky.ProcessPoolExecutor(1, env=env, **start)


def serve() -> None:
    """The helper's own side."""
    end_with(int(sys.argv[2]))
    function, arguments = pickle.load(sys.stdin.buffer)
    function(*arguments)
    os._exit(0)  # Collecting Numba's objects would keep the parent waiting.
