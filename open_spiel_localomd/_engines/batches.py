"""The online engine's loop: play a batch of episodes, admit them, learn from them.

With one thread a batch is one episode, or one round if updates are simultaneous.
With more, it is many rounds, all played against the same policies. Its work then
comes in *stages*, whose tasks touch different data, so that the result does not
depend on which thread takes which task, or on whether helpers come at all.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from open_spiel_localomd._callbacks import release_gil, retake_gil
from open_spiel_localomd._engines import playing
from open_spiel_localomd._engines.draws import uniform
from open_spiel_localomd._engines.playing import DONE
from open_spiel_localomd._engines.protocol import open_round
from open_spiel_localomd._game import index
from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._intrinsics import (
    atomic_add,
    atomic_load,
    atomic_max,
    bits_of,
    call,
    prefetch,
    short_vector,
)
from open_spiel_localomd._jit import Array, Ref, inline, routine

_DESCEND, _PLAY, _REVIEW, _LEARN = range(4)
_PLAYED_TOGETHER = 2  # The episodes in one task of _PLAY.
# A batch is at most this share of the rounds so far, since policies move fast at first.
_BATCH_SHARE = 1 / 256
_SPINS = 2000  # A thread that has waited so many turns offers its core to others.
# A helper returns after so many idle seconds. It thus outlasts most pauses, whereas a
# new thread may wait long for a core of its own.
_PATIENCE = 0.05
_MONOTONIC = getattr(time, "CLOCK_MONOTONIC", 0)

# The words of `Crew.board`, each in a cache line of its own. An order holds, from its
# high bits to its low ones, a serial number, a stage and the batch's rounds.
_ORDER, _FINISHED, _FAILED, _CLAIMS = range(0, 64, 16)
NEED = np.dtype(
    [
        (n, "i8")
        for n in ("sets", "rows", "text", "nodes", "numbers", "width", "episode")
    ]
)


class Crew(NamedTuple):
    """What the threads share beside an `Online`."""

    api: Array  # `python_api()`.
    yield_core: int  # The addresses of `sched_yield` and `clock_gettime`.
    read_clock: int
    threads: int
    longest: int  # The most rounds in a batch.
    board: Array
    need: Array  # One NEED record: what to make room for, or the episode that failed.
    # The addresses of the `Online` and of its functions of (episode, thread). Compiled
    # apart, they take a third of the time that they would as part of this loop.
    online: int
    descend: int
    play_out: int
    add_sets: int
    admit: int
    tend: int
    credit: int
    # Functions of (`learner`, episode) that are compiled for the rule.
    learner: int
    review: int
    learn: int
    vectors: Array  # [episode of a round, action]: each learner's `Work.vector`.


def longest_batch(threads: int) -> int:
    """Batches never cross a multiple of this number of rounds."""
    return 1 if threads == 1 else 32 << (threads - 1).bit_length()


def new_board(episodes: int) -> Array:
    return np.zeros(_CLAIMS + 8 * episodes, np.int64)


@inline
def _tasks(ref: Ref, crew: Crew, order: int) -> int:
    learners, rounds = len(ref[0].trails) // crew.longest, order & 0xFFFF
    played = (learners * rounds + _PLAYED_TOGETHER - 1) // _PLAYED_TOGETHER
    return played if order >> 16 & 3 == _PLAY else learners


@routine
def _review(ref: Ref, crew: Crew, e: int) -> None:
    call(crew.review, (crew.learner, e))
    if ref[0].sets.used[0].keying >= index.FORGETFUL:
        call(crew.credit, (crew.online, e, 0))


@inline
def _do(ref: Ref, crew: Crew, thread: int, order: int, task: int) -> None:
    stage, rounds, trails = order >> 16 & 3, order & 0xFFFF, ref[0].trails
    if stage == _PLAY:
        total = len(trails) // crew.longest * rounds
        for n in range(
            task * _PLAYED_TOGETHER, min((task + 1) * _PLAYED_TOGETHER, total)
        ):
            e = n // rounds * crew.longest + n % rounds
            if not atomic_load(crew.board, _FAILED):  # Keep the error's packet.
                call(crew.play_out, (crew.online, e, thread))
                if trails[e].status != DONE:
                    atomic_max(crew.board, _FAILED, 1 + e)
        return
    for e in range(task * crew.longest, task * crew.longest + rounds):
        if stage == _DESCEND:
            call(crew.descend, (crew.online, e, 0))
        elif stage == _REVIEW:
            _review(ref, crew, e)
        else:
            call(crew.learn, (crew.learner, e))


@routine
def _take_tasks(ref: Ref, crew: Crew, thread: int, order: int) -> None:
    """Does the thread's own share of a stage, then what the others have not begun."""
    tasks, finished = _tasks(ref, crew, order), 0
    first = thread * tasks // crew.threads
    own = (thread + 1) * tasks // crew.threads - first
    for i in range(tasks):
        task = first + i if i < own else (first - 1 - (i - own)) % tasks
        claim = _CLAIMS + 8 * task
        if atomic_load(crew.board, claim) < order and (
            atomic_max(crew.board, claim, order) < order
        ):
            _do(ref, crew, thread, order, task)
            finished += 1
    atomic_add(crew.board, _FINISHED, finished)


@routine
def _now(crew: Crew) -> float:
    timespec = short_vector()
    call(crew.read_clock, (_MONOTONIC, timespec.ctypes.data))
    return bits_of(timespec[0]) + 1e-9 * bits_of(timespec[1])


@inline
def _wait(crew: Crew, word: int, least: int, patience: float) -> int:
    """The board's word once it is at least `least`, or when patience has run out."""
    for _ in range(_SPINS):
        if atomic_load(crew.board, word) >= least:
            return atomic_load(crew.board, word)
    deadline = _now(crew) + patience
    while atomic_load(crew.board, word) < least and _now(crew) < deadline:
        call(crew.yield_core, ())
    return atomic_load(crew.board, word)


@routine
def _stage(ref: Ref, crew: Crew, stage: int, rounds: int) -> None:
    order = ((crew.board[_ORDER] >> 18) + 1 << 18) | stage << 16 | rounds
    goal = atomic_load(crew.board, _FINISHED) + _tasks(ref, crew, order)
    atomic_max(crew.board, _ORDER, order)
    _take_tasks(ref, crew, 0, order)
    _wait(crew, _FINISHED, goal, math.inf)


@inline
def _fetch(ref: Ref, e: int) -> None:
    """Brings what one thread is about to admit from the cache of the other cores."""
    online = ref[0]
    trail, episode = online.trails[e], online.schedule.episodes[e]
    prefetch(online.returns, e)
    prefetch(online.parents, e)
    prefetch(online.grown.nodes, trail.node)
    for i in range(episode.start, episode.end if trail.sets else 0, 2):
        prefetch(online.steps, i)
    for word in range(0, trail.noted, 8):
        prefetch(online.notes[e], word)


@inline
def _has_room(ref: Ref, crew: Crew, first: int, last: int, rounds: int) -> bool:
    online = ref[0]
    need, grown = crew.need[0], online.grown
    need.sets = need.rows = need.text = need.nodes = need.numbers = need.width = 0
    for learner in range(first, last):
        for e in range(learner * crew.longest, learner * crew.longest + rounds):
            trail = online.trails[e]
            if rounds > 1:
                _fetch(ref, e)
            need.sets += trail.sets
            need.rows += trail.rows
            need.text += trail.text
            need.width = max(need.width, trail.rows)
            if trail.bud >= 0:
                packet = playing.noted_packet(online, e, trail.bud)
                need.nodes += len(packets.actions_of(packet))
                need.numbers += len(packets.numbers_of(packet))
    used = online.sets.used[0]
    return (
        index.has_room(online.sets, need.sets, need.rows, need.text)
        and used.sets + need.sets <= len(online.visits)
        and used.rows + need.rows <= len(online.prob)
        and need.width <= crew.vectors.shape[1]
        and grown.used[0].nodes + need.nodes <= len(grown.nodes)
        and grown.used[0].numbers + need.numbers <= len(grown.numbers)
    )


@inline
def _play_batch(ref: Ref, crew: Crew, first: int, last: int, rounds: int) -> int:
    """Plays, and returns an episode that failed or else -1."""
    trails, clock = ref[0].trails, ref[0].schedule.clock[0]
    if rounds == 1:
        failed = -1
        for e in range(first * crew.longest, last * crew.longest, crew.longest):
            trails[e].random = clock.random
            call(crew.descend, (crew.online, e, 0))
            if failed < 0:
                call(crew.play_out, (crew.online, e, 0))
                failed = e if trails[e].status != DONE else -1
            clock.random = trails[e].random
        return failed
    for learner in range(first, last):
        for e in range(learner * crew.longest, learner * crew.longest + rounds):
            trails[e].random = np.uint64(uniform(clock) * 2.0**64)
    crew.board[_FAILED] = 0
    for stage in range(_DESCEND, _PLAY + 1):
        _stage(ref, crew, stage, rounds)
    return crew.board[_FAILED] - 1


@inline
def _batch(ref: Ref, crew: Crew, most: int) -> int:
    """Learns from one batch of at most so many rounds, or changes nothing learned."""
    online = ref[0]
    schedule, trails = online.schedule, online.trails
    clock, learners, rounds = schedule.clock[0], len(trails) // crew.longest, 1
    while 2 * rounds <= min(crew.longest, clock.rounds * _BATCH_SHARE):
        rounds *= 2
    rounds = 1 if clock.learned else min(rounds - clock.rounds % rounds, most)
    first, random = clock.learned + 0, clock.random
    last = learners if rounds > 1 or schedule.simultaneous else first + 1
    start, stop, count = first * crew.longest, last * crew.longest, last - first

    failed, status = _play_batch(ref, crew, first, last, rounds), DONE
    if failed < 0 and not _has_room(ref, crew, first, last, rounds):
        status = playing.NEEDS_TABLE
    for n in range(rounds * count):
        e = start + n % count * crew.longest + n // count
        if failed < 0 and not status and trails[e].sets:
            failed = -1 if call(crew.add_sets, (crew.online, e, 0)) else e
    if failed >= 0 or status:
        for n in range(rounds * count):
            playing.take_back(ref, start + n % count * crew.longest + n // count)
        clock.random, crew.need[0].episode = random, failed
        return status or trails[failed].status

    while clock.opened < clock.rounds + rounds:
        open_round(schedule)
    for r in range(rounds):
        for e in range(start + r, stop, crew.longest):
            call(crew.admit, (crew.online, e, 0))
    if rounds > 1:
        for stage in range(_REVIEW, _LEARN + 1):
            _stage(ref, crew, stage, rounds)
    else:
        for e in range(start, stop, crew.longest):
            _review(ref, crew, e)
        for e in range(start, stop, crew.longest):
            call(crew.learn, (crew.learner, e))
    for learner in range(learners if rounds > 1 and online.grown.opposed else 0):
        for e in range(learner * crew.longest, learner * crew.longest + rounds):
            prefetch(online.grown.values[0], trails[e].node)
            prefetch(online.grown.values[1], trails[e].node)
    for r in range(rounds if len(online.grown.values) else 0):
        for e in range(start + r, stop, crew.longest):
            call(crew.tend, (crew.online, e, 0))
    clock.learned = last % learners
    clock.rounds += rounds * (last == learners)
    return DONE


def work(crew_ref: Ref, ref: Ref, thread: int, until: int) -> int:
    """Thread 0 plays until so many rounds are finished, and returns a status.

    Any other thread helps it, until it has been idle for long.
    """
    crew, clock, status = crew_ref[0], ref[0].schedule.clock[0], DONE
    released = release_gil(crew.api) if ref[0].line.frees_gil else 0
    if thread:
        done, order = 0, _wait(crew, _ORDER, 1, _PATIENCE)
        while order > done:
            _take_tasks(ref, crew, thread, order)
            done, order = order, _wait(crew, _ORDER, order + 1, _PATIENCE)
    else:
        while clock.rounds < until and not status:
            status = _batch(ref, crew, until - clock.rounds)
    if released:
        retake_gil(crew.api, released)
    return status
