"""Shares the stages of a batch among threads, which wait by spinning.

A stage's tasks touch different data, so the result does not depend on which thread
takes which task, or on whether helpers come at all.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.flat import index
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import (
    atomic_add,
    atomic_load,
    atomic_max,
    bits_of,
    call,
    short_vector,
)
from open_spiel_localomd._runtime.jit import Ref, inline, routine
from open_spiel_localomd._tabular.online.rollouts import DONE

PLAY_WITHIN, PLAY_OUT, REVIEW, LEARN = range(4)  # The stages.
_PLAYED_TOGETHER = 2  # The episodes in one task of PLAY_OUT. Other tasks are learners.
_SPINS = 2000  # A thread that has waited so many turns offers its core to others.
# A helper returns after so many idle seconds. It thus outlasts most pauses, whereas a
# new thread may wait long for a core of its own.
_PATIENCE = 0.05
_MONOTONIC = getattr(time, "CLOCK_MONOTONIC", 0)

# The words of `Pool.board`, each in a cache line of its own.
_ORDER, _FINISHED, FAILED, _CLAIMS = range(0, 64, 16)
# An order packs a serial number, a stage and the batch's rounds into one word, so that
# helpers read them together, and a later order is a greater number.
_PER_STAGE = 2**16
_PER_SERIAL = 2**18


class Pool(NamedTuple):
    """What the threads share beside an `Online`."""

    api: Array  # `python_api()`.
    yield_core: int  # The addresses of `sched_yield` and `clock_gettime`.
    read_clock: int
    threads: int
    longest: int  # The most rounds in a batch. Each learner has so many episodes' room.
    board: Array
    need: Array  # One NEED record: what to make room for, or the episode that failed.
    # The addresses of the `Online` and of its functions of (episode, thread). Compiled
    # apart, they take a third of the time that they would as part of the batch's loop.
    online: int
    play_within: int
    play_out: int
    add_sets: int
    admit: int
    grow: int
    credit: int
    # Functions of (`learner`, episode) that are compiled for the rule.
    learner: int
    review: int
    learn: int
    vectors: Array  # [episode of a round, action]: each learner's `Work.vector`.


def new_board(episodes: int) -> Array:
    return np.zeros(_CLAIMS + 8 * episodes, np.int64)


@routine
def review(ref: Ref, pool: Pool, e: int) -> None:
    call(pool.review, (pool.learner, e))
    if ref[0].sets.used[0].keying >= index.FORGETFUL:
        call(pool.credit, (pool.online, e, 0))


@inline
def _unpack(order: int) -> tuple[int, int]:
    """The stage and the rounds."""
    return order % _PER_SERIAL // _PER_STAGE, order % _PER_STAGE


@inline
def _tasks(ref: Ref, pool: Pool, order: int) -> int:
    stage, rounds = _unpack(order)
    learners = len(ref[0].rollouts) // pool.longest
    groups = (learners * rounds + _PLAYED_TOGETHER - 1) // _PLAYED_TOGETHER
    return groups if stage == PLAY_OUT else learners


@inline
def _do(ref: Ref, pool: Pool, thread: int, order: int, task: int) -> None:
    stage, rounds = _unpack(order)
    rollouts = ref[0].rollouts
    if stage == PLAY_OUT:
        first = task * _PLAYED_TOGETHER
        total = len(rollouts) // pool.longest * rounds
        for n in range(first, min(first + _PLAYED_TOGETHER, total)):
            e = n // rounds * pool.longest + n % rounds
            if not atomic_load(pool.board, FAILED):  # Keep the error's packet.
                call(pool.play_out, (pool.online, e, thread))
                if rollouts[e].status != DONE:
                    atomic_max(pool.board, FAILED, 1 + e)
        return
    for e in range(task * pool.longest, task * pool.longest + rounds):
        if stage == PLAY_WITHIN:
            call(pool.play_within, (pool.online, e, 0))
        elif stage == REVIEW:
            review(ref, pool, e)
        else:
            call(pool.learn, (pool.learner, e))


@routine
def _take_tasks(ref: Ref, pool: Pool, thread: int, order: int) -> None:
    """Does the thread's own share of a stage, then what the others have not begun."""
    tasks = _tasks(ref, pool, order)
    finished = 0
    first = thread * tasks // pool.threads
    own = (thread + 1) * tasks // pool.threads - first
    for i in range(tasks):
        task = first + i if i < own else (first - 1 - (i - own)) % tasks
        claim = _CLAIMS + 8 * task
        if atomic_load(pool.board, claim) < order and (
            atomic_max(pool.board, claim, order) < order
        ):
            _do(ref, pool, thread, order, task)
            finished += 1
    atomic_add(pool.board, _FINISHED, finished)


@routine
def _now(pool: Pool) -> float:
    timespec = short_vector()
    call(pool.read_clock, (_MONOTONIC, timespec.ctypes.data))
    return bits_of(timespec[0]) + 1e-9 * bits_of(timespec[1])


@inline
def _wait(pool: Pool, word: int, least: int, patience: float) -> int:
    """The board's word once it is at least `least`, or when patience has run out."""
    for _ in range(_SPINS):
        if atomic_load(pool.board, word) >= least:
            return atomic_load(pool.board, word)
    deadline = _now(pool) + patience
    while atomic_load(pool.board, word) < least and _now(pool) < deadline:
        call(pool.yield_core, ())
    return atomic_load(pool.board, word)


@routine
def run_stage(ref: Ref, pool: Pool, stage: int, rounds: int) -> None:
    """Thread 0 posts an order, takes its share, and waits for the rest."""
    serial = pool.board[_ORDER] // _PER_SERIAL + 1
    order = serial * _PER_SERIAL + stage * _PER_STAGE + rounds
    goal = atomic_load(pool.board, _FINISHED) + _tasks(ref, pool, order)
    atomic_max(pool.board, _ORDER, order)
    _take_tasks(ref, pool, 0, order)
    _wait(pool, _FINISHED, goal, math.inf)


@inline
def serve(ref: Ref, pool: Pool, thread: int) -> None:
    """Any other thread follows the orders, until it has been idle for long."""
    done = 0
    order = _wait(pool, _ORDER, 1, _PATIENCE)
    while order > done:
        _take_tasks(ref, pool, thread, order)
        done = order
        order = _wait(pool, _ORDER, order + 1, _PATIENCE)
