"""Shares the stages of a batch among a team of threads.

A stage's tasks touch different data, so the result does not depend on which thread
takes which task, or on how many threads there are.
"""

from typing import NamedTuple

from open_spiel_localomd._game.flat import index
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import (
    atomic_add,
    atomic_load,
    atomic_max,
    call,
)
from open_spiel_localomd._runtime.jit import Ref, inline, routine
from open_spiel_localomd._runtime.team import Team, wait_for_all
from open_spiel_localomd._tabular.online.rollouts import DONE

PLAY_WITHIN, PLAY_OUT, REVIEW, LEARN, STOP = range(5)  # The stages.

_PLAYED_TOGETHER = 2  # The episodes in one task of PLAY_OUT. Other tasks are learners.
# The words of `Pool.board`. Those that several threads write have a cache line each.
_STAGE, _ROUNDS, _CLAIMED, FAILED = 0, 1, 16, 32
BOARD = 48


class Pool(NamedTuple):
    """What the threads share beside an `Online`."""

    team: Team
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


@routine
def review(ref: Ref, pool: Pool, e: int) -> None:
    call(pool.review, (pool.learner, e))
    if ref[0].sets.used[0].keying >= index.FORGETFUL:
        call(pool.credit, (pool.online, e, 0))


@inline
def _play_out(ref: Ref, pool: Pool, thread: int, episodes: int, rounds: int) -> None:
    """Episodes differ in length, so each thread claims a few at a time."""
    first = atomic_add(pool.board, _CLAIMED, _PLAYED_TOGETHER)
    while first < episodes:
        for n in range(first, min(first + _PLAYED_TOGETHER, episodes)):
            e = n // rounds * pool.longest + n % rounds
            if not atomic_load(pool.board, FAILED):  # Keep the error's packet.
                call(pool.play_out, (pool.online, e, thread))
                if ref[0].rollouts[e].status != DONE:
                    atomic_max(pool.board, FAILED, 1 + e)
        first = atomic_add(pool.board, _CLAIMED, _PLAYED_TOGETHER)


@routine
def take_part(ref: Ref, pool: Pool, thread: int) -> bool:
    """Waits for a stage, and does the thread's share. False ends the thread's work."""
    wait_for_all(pool.team)
    stage = pool.board[_STAGE]
    rounds = pool.board[_ROUNDS]
    learners = len(ref[0].rollouts) // pool.longest
    if stage == PLAY_OUT:
        _play_out(ref, pool, thread, learners * rounds, rounds)
    else:
        for learner in range(thread, learners, pool.team.threads):
            for e in range(learner * pool.longest, learner * pool.longest + rounds):
                if stage == PLAY_WITHIN:
                    call(pool.play_within, (pool.online, e, 0))
                elif stage == REVIEW:
                    review(ref, pool, e)
                else:
                    call(pool.learn, (pool.learner, e))
    wait_for_all(pool.team)
    return stage != STOP


@inline
def run_stage(ref: Ref, pool: Pool, stage: int, rounds: int) -> None:
    """For thread 0, while the others wait in `take_part`."""
    pool.board[_STAGE] = stage
    pool.board[_ROUNDS] = rounds
    pool.board[_CLAIMED] = 0
    take_part(ref, pool, 0)
