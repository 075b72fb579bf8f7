"""The online engine's loop: play a batch of episodes, admit them, learn from them.

With one thread a batch is one episode, or one round if updates are simultaneous.
With more, it is many rounds, all played against the same policies.
"""

from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._game.flat import index
from open_spiel_localomd._runtime.callbacks import release_gil, retake_gil
from open_spiel_localomd._runtime.intrinsics import call
from open_spiel_localomd._runtime.jit import Ref, inline
from open_spiel_localomd._tabular.draws import uniform
from open_spiel_localomd._tabular.online import playing, rollouts
from open_spiel_localomd._tabular.online import pool as threads
from open_spiel_localomd._tabular.online.pool import Pool
from open_spiel_localomd._tabular.online.rollouts import DONE
from open_spiel_localomd._tabular.protocol import open_round

# A batch is at most this share of the rounds so far, since policies move fast at first.
_BATCH_SHARE = 1 / 256
_NEEDS = ("sets", "rows", "text", "nodes", "numbers", "width", "episode")
NEED = np.dtype([(name, "i8") for name in _NEEDS])


class _Batch(NamedTuple):
    first: int  # Its first learner.
    learners: int
    rounds: int
    size: int  # Its episodes.


def longest_batch(threads: int) -> int:
    """Batches never cross a multiple of this number of rounds."""
    return 1 if threads == 1 else 32 << (threads - 1).bit_length()


@inline
def _episode(pool: Pool, batch: _Batch, n: int) -> int:
    """Where the batch's n-th episode is kept, counting round by round."""
    if batch.rounds == 1:  # The usual case needs no division.
        return (batch.first + n) * pool.longest
    return n % batch.learners * pool.longest + n // batch.learners


@inline
def _plan(ref: Ref, pool: Pool, most: int) -> _Batch:
    schedule = ref[0].schedule
    clock = schedule.clock[0]
    rounds = 1
    while 2 * rounds <= min(pool.longest, clock.rounds * _BATCH_SHARE):
        rounds *= 2
    rounds = 1 if clock.learned else min(rounds - clock.rounds % rounds, most)
    waiting = len(ref[0].rollouts) // pool.longest - clock.learned
    learners = waiting if rounds > 1 or schedule.simultaneous else 1
    return _Batch(clock.learned, learners, rounds, learners * rounds)


@inline
def _play(ref: Ref, pool: Pool, batch: _Batch) -> int:
    """Returns an episode that failed, or else -1."""
    played = ref[0].rollouts
    clock = ref[0].schedule.clock[0]
    failed = -1
    if batch.rounds == 1:  # One generator runs through all the episodes.
        for n in range(batch.size):
            e = _episode(pool, batch, n)
            played[e].random = clock.random
            call(pool.play_within, (pool.online, e, 0))
            if failed < 0:
                call(pool.play_out, (pool.online, e, 0))
                failed = e if played[e].status != DONE else -1
            clock.random = played[e].random
        return failed
    for learner in range(batch.learners):
        for e in range(learner * pool.longest, learner * pool.longest + batch.rounds):
            played[e].random = np.uint64(uniform(clock) * 2.0**64)
    pool.board[threads.FAILED] = 0
    for stage in range(threads.PLAY_WITHIN, threads.PLAY_OUT + 1):
        threads.run_stage(ref, pool, stage, batch.rounds)
    return pool.board[threads.FAILED] - 1


@inline
def _has_room(ref: Ref, pool: Pool, batch: _Batch) -> bool:
    """Adds up in `pool.need` what the batch has found."""
    online = ref[0]
    need = pool.need[0]
    grown = online.grown
    used = online.sets.used[0]
    need.sets = need.rows = need.text = need.nodes = need.numbers = need.width = 0
    for n in range(batch.size):
        e = _episode(pool, batch, n)
        rollout = online.rollouts[e]
        need.sets += rollout.sets
        need.rows += rollout.rows
        need.text += rollout.text
        need.width = max(need.width, rollout.rows)
        if rollout.bud >= 0:
            packet = rollouts.noted_packet(online, e, rollout.bud)
            need.nodes += len(packets.actions_of(packet))
            need.numbers += len(packets.numbers_of(packet))
    return (
        index.has_room(online.sets, need.sets, need.rows, need.text)
        and used.sets + need.sets <= len(online.visits)
        and used.rows + need.rows <= len(online.prob)
        and need.width <= pool.vectors.shape[1]
        and grown.used[0].nodes + need.nodes <= len(grown.nodes)
        and grown.used[0].numbers + need.numbers <= len(grown.numbers)
    )


@inline
def _add_sets(ref: Ref, pool: Pool, batch: _Batch) -> int:
    """Returns an episode that failed, or else -1."""
    for n in range(batch.size):
        e = _episode(pool, batch, n)
        if ref[0].rollouts[e].sets and not call(pool.add_sets, (pool.online, e, 0)):
            return e
    return -1


@inline
def _collect(ref: Ref, pool: Pool, batch: _Batch) -> int:
    """Plays the batch and makes its sets. Returns a status."""
    failed = _play(ref, pool, batch)
    if failed < 0:
        if not _has_room(ref, pool, batch):
            return rollouts.NEEDS_TABLE
        failed = _add_sets(ref, pool, batch)
    pool.need[0].episode = failed
    return DONE if failed < 0 else ref[0].rollouts[failed].status


@inline
def _learn(ref: Ref, pool: Pool, batch: _Batch) -> None:
    schedule = ref[0].schedule
    while schedule.clock[0].opened < schedule.clock[0].rounds + batch.rounds:
        open_round(schedule)
    for n in range(batch.size):
        call(pool.admit, (pool.online, _episode(pool, batch, n), 0))
    if batch.rounds > 1:
        for stage in range(threads.REVIEW, threads.LEARN + 1):
            threads.run_stage(ref, pool, stage, batch.rounds)
        return
    for n in range(batch.size):
        threads.review(ref, pool, _episode(pool, batch, n))
    for n in range(batch.size):
        call(pool.learn, (pool.learner, _episode(pool, batch, n)))


@inline
def _batch(ref: Ref, pool: Pool, most: int) -> int:
    """Learns from one batch of at most so many rounds, or changes nothing learned."""
    clock = ref[0].schedule.clock[0]
    batch = _plan(ref, pool, most)
    random = clock.random
    status = _collect(ref, pool, batch)
    if status != DONE:
        for n in range(batch.size):
            playing.take_back(ref, _episode(pool, batch, n))
        clock.random = random
        return status
    _learn(ref, pool, batch)
    if len(ref[0].grown.values):
        for n in range(batch.size):
            call(pool.grow, (pool.online, _episode(pool, batch, n), 0))
    clock.learned += batch.learners
    if clock.learned * pool.longest == len(ref[0].rollouts):
        clock.rounds = clock.rounds + batch.rounds
        clock.learned = 0
    return DONE


def work(pool_ref: Ref, ref: Ref, thread: int, until: int, is_alone: int) -> int:
    """Thread 0 plays until so many rounds are finished, and returns a status."""
    pool = pool_ref[0]
    clock = ref[0].schedule.clock[0]
    status = DONE
    released = release_gil(pool.team.api) if ref[0].handle.frees_gil else 0
    if thread:
        while threads.take_part(ref, pool, thread):
            pass
    else:
        while clock.rounds < until and status == DONE:
            status = _batch(ref, pool, until - clock.rounds)
        if not is_alone:
            threads.run_stage(ref, pool, threads.STOP, 0)
    if released:
        retake_gil(pool.team.api, released)
    return status
