"""An exact best response in a game too big to walk, by branch and bound.

It goes by the responder's information sets, each with its weighted histories, and
follows only the moves that chance and the other player make. It minimises the *loss*,
which is what the responder gets less than the game's greatest payoff. No part of a loss
is negative, so an action is given up as soon as its loss reaches a *ceiling*.

A *level* of the search holds the sets that follow one action of the responder's.
"""

import math

from open_spiel_localomd._game.explored.seen import (
    DEAL,
    DONE,
    FIRST,
    FULL,
    LEAF,
    MIXED,
    Seen,
    arrive,
    children_of,
    push,
)
from open_spiel_localomd._runtime.callbacks import release_gil, retake_gil
from open_spiel_localomd._runtime.intrinsics import wide
from open_spiel_localomd._runtime.jit import Record, Ref, inline, routine

_TIE = 1e-14  # Of the payoffs' span.
_SPREADING = -2  # In the place of a level's set, until all its histories are found.


@inline
def _open_level(
    seen: Seen, cursor: int, move: int, ceiling: float, is_played: bool
) -> None:
    used = seen.used[0]
    level = seen.levels[used.levels]
    level.groups = level.next = used.groups
    level.entries = used.entries
    level.cursor, level.move = cursor, move
    level.loss, level.ceiling = 0.0, ceiling
    level.is_played = is_played
    level.set = _SPREADING
    used.levels += 1


@inline
def _file_under_its_set(seen: Seen, level: Record, h: int, weight: float) -> None:
    used = seen.used[0]
    x = seen.nodes[h].info
    note = seen.notes[x]
    if not (
        level.groups <= note.group < used.groups and seen.groups[note.group].set == x
    ):
        note.group = used.groups
        new = seen.groups[used.groups]
        new.set, new.head, new.mass = x, -1, 0.0
        used.groups += 1
    group = seen.groups[note.group]
    entry = seen.entries[used.entries]
    entry.node, entry.link, entry.weight = h, group.head, weight
    group.head = used.entries
    group.mass += weight
    used.entries += 1


@inline
def _follow_the_other(seen: Seen, node: Record, weight: float) -> None:
    used = seen.used[0]
    note = seen.notes[node.info]
    if note.mark != used.mark:
        note.mark = used.mark
        seen.consulted[used.consulted] = node.info
        used.consulted += 1
    if note.only != MIXED:
        push(seen, node.children + note.only, 0, weight)
        return
    for a in range(note.count):
        odds = seen.rows[note.first + a].prob
        if odds > 0:
            push(seen, node.children + a, 0, weight * odds)


@routine
def _spread(ref: Ref, player: int) -> int:
    """Follows the level's move from each history, to a leaf or to the next decision."""
    seen = ref[0]
    used = seen.used[0]
    level = seen.levels[used.levels - 1]
    while level.loss < level.ceiling and (used.pending or level.cursor >= 0):
        if not used.pending:
            entry = seen.entries[level.cursor]
            push(seen, seen.nodes[entry.node].children + level.move, 0, entry.weight)
            level.cursor = entry.link
        h = wide(seen.pending[used.pending - 1].node)
        weight = seen.pending[used.pending - 1].weight
        status = arrive(ref, h)
        if status != DONE:
            return status
        used.pending -= 1
        node = seen.nodes[h]
        if node.kind == LEAF:
            rules, payoff = seen.rules, node.payoff
            loss = payoff - rules.least if player else rules.greatest - payoff
            level.loss += weight * loss
        elif node.kind == DEAL:
            for a in range(children_of(seen, node)):
                push(seen, node.children + a, 0, weight * seen.odds[node.info + 1 + a])
        elif node.kind == FIRST + player:
            _file_under_its_set(seen, level, h, weight)
        else:
            _follow_the_other(seen, node, weight)
    used.pending = 0
    level.set = -1
    return DONE


@inline
def _begin_set(seen: Seen, level: Record) -> None:
    """At a set that the responder's own strategy reaches, it wants the true best."""
    used = seen.used[0]
    level.set = seen.groups[level.next].set
    note = seen.notes[level.set]
    level.set_is_played = level.is_played and note.only == MIXED
    level.set_ceiling = math.inf if level.set_is_played else level.ceiling - level.loss
    level.least = math.inf
    level.tried = 0
    note.is_wanted = level.set_is_played
    seen.visited[used.visited] = level.set
    used.visited += 1


@inline
def _tie(seen: Seen, level: Record) -> float:
    return _TIE * seen.rules.scale * seen.groups[level.next].mass


@inline
def _try_next_action(seen: Seen, level: Record) -> None:
    """The last choice comes first, since it is likely to be the best again."""
    note = seen.notes[level.set]
    if level.tried == note.count:
        if level.least < level.set_ceiling:
            note.choice = level.choice
        level.loss += level.least
        level.next += 1
        level.set = -1
        return
    a = (note.choice + level.tried) % note.count
    level.tried += 1
    is_played = level.set_is_played and seen.rows[note.first + a].prob > 0
    to_beat = min(level.set_ceiling, level.least - _tie(seen, level))
    ceiling = math.inf if is_played else to_beat
    if ceiling > 0:
        _open_level(seen, wide(seen.groups[level.next].head), a, ceiling, is_played)


@inline
def _close_level(seen: Seen, level: Record) -> None:
    used = seen.used[0]
    used.groups, used.entries = level.groups, level.entries
    used.levels -= 1
    if used.levels:
        above = seen.levels[used.levels - 1]
        if level.loss < above.least - _tie(seen, above):
            above.least, above.choice = level.loss, level.move


@inline
def _search(ref: Ref, player: int) -> int:
    seen = ref[0]
    used = seen.used[0]
    while used.levels:
        level = seen.levels[used.levels - 1]
        if used.levels == len(seen.levels) or used.visited == len(seen.visited):
            return FULL
        if level.set == _SPREADING:
            status = _spread(ref, player)
            if status != DONE:
                return status
        elif level.set >= 0:
            _try_next_action(seen, level)
        elif level.next < used.groups and level.loss < level.ceiling:
            _begin_set(seen, level)
        else:
            _close_level(seen, level)
    return DONE


def respond(ref: Ref, is_new: int, player: int, is_played: int) -> int:
    """Leaves the least loss in the first level, and the choices in the sets' notes."""
    seen = ref[0]
    if is_new:
        _open_level(seen, -1, 0, math.inf, is_played > 0)
        push(seen, 0, 0, 1.0)
    released = release_gil(seen.api) if seen.handle.frees_gil else 0
    status = _search(ref, player)
    if released:
        retake_gil(seen.api, released)
    return status
