"""Worker processes, by loky. Each is a new interpreter, and never a fork.

So it has none of the user's signal handlers, threads, locks or open files, and does
not import the user's script.
"""

import contextlib
import os
import sys
import threading
import weakref
from typing import Any

import psutil

# There is a process for each core, so no library is to start a thread for each too.
_ENVIRONMENT = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS")}
# Otherwise loky takes a larger job for a leak, and warns.
_ENVIRONMENT["LOKY_MAX_MEMORY_LEAK_SIZE"] = str(2**50)


def has_second_core() -> bool:
    return sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1


def _exit_with(parent: int) -> None:
    """This works even if the parent was killed."""
    pause = threading.Event()
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            pause.wait(0.5)
    os._exit(0)


def _settle_in(parent: int, is_unseen: bool) -> None:
    threading.Thread(target=_exit_with, args=[parent], daemon=True).start()
    if is_unseen:
        os.setsid()  # Signals to the user's job are not meant for it.
        with open(os.devnull, "wb") as sink:
            for stream in 1, 2:
                os.dup2(sink.fileno(), stream)


def worker(is_unseen: bool = False) -> Any:
    """An executor with one process, which ends with this one however that ends."""
    import loky  # Here, as it is slow to import and starts a process of its own.

    start = {"initializer": _settle_in, "initargs": (os.getpid(), is_unseen)}
    return loky.ProcessPoolExecutor(1, env=_ENVIRONMENT, **start)


def _end(executor: Any, owner: int) -> None:
    if os.getpid() == owner:  # A user's fork must leave its parent's helper alone.
        executor.shutdown(kill_workers=True)


class Helper:
    """A worker that only saves time, so its caller must manage if it fails in any way.

    It ends with this object.
    """

    def __init__(self) -> None:
        self.owner = os.getpid()
        executor = worker(is_unseen=True)
        self.submit = executor.submit
        self.end = weakref.finalize(self, _end, executor, self.owner)
