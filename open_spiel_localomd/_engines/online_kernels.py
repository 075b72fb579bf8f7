"""The compiled half of the online engine: one call for each step of an episode."""

import math
from typing import NamedTuple

from open_spiel_localomd._engines import protocol
from open_spiel_localomd._engines.draws import uniform
from open_spiel_localomd._engines.protocol import Core
from open_spiel_localomd._game import index
from open_spiel_localomd._game.index import ABSENT, Index
from open_spiel_localomd._jit import Array, Record, Ref, few, inline
from open_spiel_localomd._rules import base

# What `decide` returns in place of an action.
UNSEEN = -1  # The set is not in the table, and its player is not learning.
UNPREPARED = -2  # Python must make room, or fill the new set's rows.
CLASH = -3  # The set is known with other actions.

# How `decide` treats a new set.
ASK, UNIFORM, FILLED = range(3)


class Run(NamedTuple):
    core: Core
    sets: Index
    parents: Array  # Each player's last row in the episode under way.
    returns: Array  # [1, player]: Python writes an episode's outcome here.


@inline
def _has_room(run: Run, key: bytes, count: int) -> bool:
    used, work = run.sets.used[0], run.core.work
    return (
        used.sets < min(len(run.sets.sets), len(work.stats), len(run.sets.slots) // 2)
        and used.rows + count <= len(work.rows)
        and used.text + len(key) <= len(run.sets.text)
        and count <= len(work.vector)
    )


@inline
def _append(run: Run, player: int, key: bytes, menu: int, count: int) -> Record:
    used = run.sets.used[0]
    entry = run.sets.sets[used.sets]
    entry.player, entry.parent = player, run.parents[player]
    entry.first, entry.count, entry.menu = used.rows, count, menu
    for i in range(len(key)):
        run.sets.text[used.text + i] = key[i]
    used.sets += 1
    used.rows += count
    used.text += len(key)
    entry.end = used.text
    return entry


def decide(ref: Ref, player: int, key: bytes, menu: int, count: int, new: int) -> int:
    """The position of the action played at a set, which a learner adds if it is new."""
    run = ref[0]
    core = run.core
    episode = core.episodes[core.clock[0].playing]
    learning = base.learns(episode, player)
    if episode.end == len(core.work.steps):
        return UNPREPARED

    x = head = index.find_head(run.sets, player, key)
    if head != ABSENT:
        if run.sets.sets[head].menu != menu:
            return CLASH
        x = index.find_twin(run.sets, head, key, run.parents[player])
    if x == ABSENT:
        if not learning:
            return UNSEEN
        if new == ASK or menu < 0 or not _has_room(run, key, count):
            return UNPREPARED
        x = run.sets.used[0].sets
        first = _append(run, player, key, menu, count).first
        index.file(run.sets, x, head, key)
        if new == UNIFORM:
            for row in range(first, first + count):
                core.work.rows[row].prob = 1.0 / count
                base.admit(core.rule, core.work, row)

    step = base.Step(player, x, run.sets.sets[x].first + 0, count, 0, 0)
    action = protocol.choose(
        core, episode, step, run.parents[player], uniform(core.clock[0])
    )
    run.parents[player] = step.first + action
    base.write_step(core.work, episode.end, step, action)
    episode.end += learning
    return action


@inline
def _open_episode(run: Run) -> None:
    protocol.open_episode(run.core)
    for player in range(few(len(run.parents))):
        run.parents[player] = player


def draw(ref: Ref) -> float:
    return uniform(ref[0].core.clock[0])


def open_round(ref: Ref) -> int:
    """Begins a round. Returns how many episodes it has left."""
    core = ref[0].core
    protocol.open_round(core)
    _open_episode(ref[0])
    return len(core.episodes) - core.clock[0].learned


def finish(ref: Ref) -> bool:
    """Ends an episode and begins the next, unless a return is not finite."""
    run = ref[0]
    core = run.core
    for player in range(run.returns.shape[1]):
        if not math.isfinite(run.returns[0, player]):
            return False
    protocol.finish(core, core.episodes[core.clock[0].playing], run.returns, 0)
    if core.clock[0].playing < len(core.episodes):
        _open_episode(run)
    return True
