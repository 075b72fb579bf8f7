"""Threads that run one compiled function side by side, and meet at barriers."""

import concurrent.futures
import os
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from open_spiel_localomd._runtime import interrupts
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.callbacks import from_libc, python_api
from open_spiel_localomd._runtime.intrinsics import atomic_add, atomic_load, call
from open_spiel_localomd._runtime.jit import routine

_SPINS = 2000  # A thread that has waited so many turns offers its core to others.


class Team(NamedTuple):
    threads: int
    arrivals: Array  # One word, which counts them at all the barriers so far.
    api: Array  # `python_api()`.
    yield_core: int  # The address of `sched_yield`.


def usable_threads(wanted: int) -> int:
    """Threads that wait by spinning need a core each, and POSIX."""
    if hasattr(os, "sched_getaffinity"):
        return min(wanted, len(os.sched_getaffinity(0)))
    return min(wanted, os.cpu_count() or 1) if os.name == "posix" else 1


def new_team(threads: int) -> Team:
    return Team(threads, np.zeros(1, np.int64), python_api(), from_libc("sched_yield"))


@routine
def wait_for_all(team: Team) -> None:
    if team.threads > 1:
        arrived = atomic_add(team.arrivals, 0, 1)
        goal = (arrived // team.threads + 1) * team.threads
        spins = 0
        while atomic_load(team.arrivals, 0) < goal:
            spins += 1
            if spins > _SPINS:
                call(team.yield_core, ())


def run_together(team: Team, work: Callable[..., Any], *arguments: int) -> Any:
    """Calls `work(thread, *arguments)` on every thread, and returns thread 0's result.

    If a thread cannot be started, it is called on none.
    """
    if team.threads == 1:
        return work(0, *arguments)
    gate = threading.Barrier(team.threads)

    def share(thread: int) -> Any:
        gate.wait()
        return work(thread, *arguments)

    helpers = concurrent.futures.ThreadPoolExecutor(team.threads - 1)
    with interrupts.held(), helpers:
        try:
            for thread in range(1, team.threads):
                helpers.submit(share, thread)
        except RuntimeError:
            gate.abort()
            raise
        return share(0)
