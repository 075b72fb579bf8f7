"""Plays one episode of the online engine, for either driver.

Playing changes nothing that is learned. What an episode finds waits in its rollout
until it is admitted. So episodes can be played side by side, and one that fails or
is interrupted can be played again as if for the first time.
"""

import numpy as np

from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.inspection.kinds import CHANCE, TERMINAL
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import prefetch, wide
from open_spiel_localomd._runtime.jit import Record, Ref, inline, routine
from open_spiel_localomd._tabular.draws import GOLDEN, uniform
from open_spiel_localomd._tabular.online import grown_tree, priors
from open_spiel_localomd._tabular.online.rollouts import (
    DONE,
    NEEDS_NOTES,
    NEEDS_STEPS,
    NEW,
    NO_ANSWER,
    REFUSED,
    UNFINISHED,
    Online,
    note,
    noted_odds,
    noted_packet,
)
from open_spiel_localomd._tabular.rules import base

_NEW_PARENT = -2  # A player's last row, after a set that is not in the table.
_LEAST_PRECISION = 2.0**-20  # Of a stratified draw, which has 32 bits.
# An action's position; where its share of [0, 1) starts; that share's size.
Pick = tuple[int, float, float]


@inline
def _pick(odds: Array, first: int, size: int, u: float) -> Pick:
    """The action whose share of [0, 1) holds `u`."""
    total, action, start = 0.0, 0, 0.0
    for a in range(size - 1):
        total += odds[first + a]
        action += total <= u
        start = total if total <= u else start
    return action, start, np.float64(odds[first + action])


@inline
def _pick_outcome(odds: Array, first: int, size: int, u: float) -> Pick:
    """As `_pick`, for chance, which may have many outcomes."""
    start, likeliest = 0.0, 0
    for a in range(size):
        if u < start + odds[first + a]:
            return a, start, odds[first + a]
        start += odds[first + a]
    for a in range(size):  # Rounding left a gap.
        likeliest = a if odds[first + a] > odds[first + likeliest] else likeliest
    return likeliest, u, 0.0


@inline
def _write(step: Record, player: int, x: int, first: int, size: int, a: int) -> None:
    step.player, step.set, step.first = player, x, first
    step.size, step.action = size, a


@inline
def _step_limit(online: Online, e: int) -> int:
    return (e + 1) * (len(online.steps) // len(online.rollouts))


@inline
def _finish(online: Online, e: int, returns: Array, first: int) -> int:
    for player in range(online.returns.shape[1]):
        online.returns[e, player] = returns[first + player]
    return DONE


def play_within(ref: Ref, e: int, _: int) -> int:
    """Begins episode `e`, and plays as much of it as the grown tree holds."""
    online = ref[0]
    episode, rollout, grown = (
        online.schedule.episodes[e],
        online.rollouts[e],
        online.grown,
    )
    rollout.status, rollout.bud = UNFINISHED, -1
    rollout.noted = rollout.sets = rollout.rows = rollout.text = rollout.forgot = 0
    for player in range(online.returns.shape[1]):
        online.parents[e, player] = player
    episode.start = end = _step_limit(online, e - 1)
    h, limit, u = 0, _step_limit(online, e), 0.0
    while True:
        node = grown.nodes[h]
        first, size, player = wide(node.first), wide(node.count), wide(node.player)
        prefetch(online.visits, wide(node.set))
        if len(grown.phases):
            prefetch(grown.values[episode.learner], wide(node.children))
            phase = (grown.phases[episode.learner, h] + GOLDEN) & 0xFFFFFFFF
            grown.phases[episode.learner, h], u = phase, phase * 2.0**-32
        elif size:
            u = uniform(rollout)
        if not size or end == limit:
            break
        if player == CHANCE:
            action = _pick_outcome(grown.numbers, first, size, u)[0]
        else:
            odds = online.sampler if base.learns(episode, player) else online.prob
            action = _pick(odds, first, size, u)[0]
            online.parents[e, player] = first + action
        _write(online.steps[end], player, wide(node.set), first, size, action)
        online.steps[end].children = node.children
        h, end = node.children + action, end + 1
    episode.edge = episode.end = end
    episode.blend, rollout.node, rollout.u = 1.0, h, u
    if size:
        rollout.status = NEEDS_STEPS
    elif player == TERMINAL:
        rollout.status = _finish(online, e, grown.numbers, first)
    return 0


@routine
def take_back(ref: Ref, e: int) -> None:
    """Undoes the one thing that `play_within` changes, the stratified draws."""
    online = ref[0]
    episode, phases = online.schedule.episodes[e], online.grown.phases
    if len(phases):
        phases[episode.learner, 0] -= GOLDEN
        for i in range(episode.start, episode.edge):
            step = online.steps[i]
            phases[episode.learner, step.children + step.action] -= GOLDEN


@routine
def _meet(ref: Ref, thread: int, e: int, packet: int, view: int, adding: bool) -> int:
    """Notes a set that is not in the table, with its priors. Returns a status.

    The note lasts only if the set is to be added.
    """
    online = ref[0]
    rollout, size = online.rollouts[e], note(ref, e, packet)
    if not size:
        return NEEDS_NOTES
    packet = rollout.packet = noted_packet(online, e, rollout.noted)
    odds, legal = noted_odds(online, e, rollout.noted), packets.actions_of(packet)
    if adding and index.repeats(legal):
        return REFUSED
    for i in range(1 + adding):
        prior = online.sampling if i else online.initial
        out = odds[i * len(legal) : (i + 1) * len(legal)]
        answer = priors.consult(prior, online.handle, thread, packet, view, out)
        if answer == priors.GAME_FAILED:
            rollout.packet = 0
        if answer != priors.ANSWERED:
            return NO_ANSWER if answer == priors.NO_ANSWER else REFUSED
    if adding:
        for i in range(len(odds)):
            odds[i] = online.prob.dtype.type(odds[i])
        rollout.noted += size
        rollout.sets += 1
        rollout.rows += len(legal)
        rollout.text += len(packets.key_of(packet))
    return DONE


@inline
def _replay(online: Online, thread: int, e: int) -> tuple[bool, int, int]:
    """Makes the moves that were drawn within the grown tree, but for the last.

    Returns whether the game allowed them, and the source and action of that last move.
    """
    episode, handle = online.schedule.episodes[e], online.handle
    source, action = packets.NEW_GAME, packets.NO_ACTION
    for i in range(episode.start, episode.edge):
        if not packets.move(handle, thread, source, 0, action, packets.NO_PACKET, 0, 0):
            return False, source, action
        child = online.steps[i].children + online.steps[i].action
        source, action = 0, wide(online.grown.nodes[child].action)
    return True, source, action


@inline
def _find_set(online: Online, e: int, packet: int) -> int:
    player, legal = packets.player_of(packet), packets.actions_of(packet)
    parent = online.parents[e, player]
    return index.find(online.sets, player, packets.key_of(packet), legal, parent)


@inline
def _note_bud(ref: Ref, e: int, packet: int, is_new_set: bool) -> bool:
    """Keeps the packet of a bud that is to open. Returns whether there was room."""
    rollout = ref[0].rollouts[e]
    rollout.bud = rollout.noted
    if not is_new_set:  # Which `_meet` is about to note in the same place.
        rollout.noted += note(ref, e, packet)
    return is_new_set or rollout.noted > rollout.bud


@inline
def _move_at_known_set(online: Online, e: int, player: int, x: int, u: float) -> Pick:
    episode, entry = online.schedule.episodes[e], online.sets.sets[x]
    first, size = wide(entry.first), wide(entry.count)
    prefetch(online.visits, x)
    odds = online.sampler if base.learns(episode, player) else online.prob
    pick = _pick(odds, first, size, u)
    _write(online.steps[episode.end], player, x, first, size, pick[0])
    episode.end += 1
    online.rollouts[e].forgot |= entry.parent != online.parents[e, player]
    online.parents[e, player] = first + pick[0]
    return pick


@inline
def _move_at_noted_set(
    online: Online, e: int, player: int, place: int, adding: bool, u: float
) -> Pick:
    episode, odds = online.schedule.episodes[e], noted_odds(online, e, place)
    size = len(odds) // 2
    pick = _pick(odds, size if base.learns(episode, player) else 0, size, u)
    if adding:
        _write(online.steps[episode.end], player, NEW, place, size, pick[0])
        episode.end += 1
    return pick


@inline
def _move_uniformly(size: int, u: float) -> Pick:
    action = min(int(u * size), size - 1)
    return action, action / size, 1.0 / size


@inline
def _play_out(ref: Ref, thread: int, e: int) -> int:
    online = ref[0]
    episode, rollout = online.schedule.episodes[e], online.rollouts[e]
    rollout.packet = 0
    allowed, source, action = _replay(online, thread, e)
    if not allowed:
        return REFUSED
    # Under perfect recall, a player who has left the table cannot come back to it.
    # Its moves then need only the prior's view, and a string is the dearest call.
    off_table, keeps_off = online.absent, online.sets.used[0].keying <= index.BY_KEY
    view, off_view = online.key_view, online.initial.key_view
    # The bud's stratified draw also picks the next moves, each by its place within
    # the share of the move before, until too few of its bits are left.
    u, precision = rollout.u, 1.0 if len(online.grown.phases) else 0.0
    at_bud, limit = online.grown.used[0].limit > 0, _step_limit(online, e)
    while True:
        # Ask the game, and find the set.
        packet = rollout.packet = packets.move(
            online.handle, thread, source, 0, action, view, off_table, off_view
        )
        if not (packet and packets.is_sound(packet, online.returns.shape[1])):
            return REFUSED
        player, legal = packets.player_of(packet), packets.actions_of(packet)
        is_off = player < 0 or off_table >> min(player, 63) & 1 == 1
        x = index.ABSENT if is_off else _find_set(online, e, packet)
        if x == index.CLASH:
            return REFUSED
        opens = at_bud and grown_tree.is_ripe(online.grown, rollout.node, legal)
        if opens and not _note_bud(ref, e, packet, player >= 0 and x < 0):
            return NEEDS_NOTES
        if player == TERMINAL:
            return _finish(online, e, packets.numbers_of(packet), 0)
        if episode.end == limit:
            return NEEDS_STEPS

        # Pick a move.
        u = u if precision >= _LEAST_PRECISION else uniform(rollout)
        if player == CHANCE:
            pick = _pick_outcome(packets.numbers_of(packet), 0, len(legal), u)
        elif x >= 0:
            pick = _move_at_known_set(online, e, player, x, u)
        else:
            adding, place = opens or base.learns(episode, player), rollout.noted
            if adding or off_view != packets.NO_VIEW:
                seen = off_view if is_off else view
                status = _meet(ref, thread, e, packet, seen, adding)
                if status != DONE:
                    return status
                legal = packets.actions_of(noted_packet(online, e, place))
                pick = _move_at_noted_set(online, e, player, place, adding, u)
            else:
                pick = _move_uniformly(len(legal), u)
            online.parents[e, player] = _NEW_PARENT
            if keeps_off and not adding and player < 63:
                off_table |= 1 << player
        position, start, share = pick
        source, action, at_bud = 0, legal[position], False
        u, precision = min((u - start) / share, 1.0 - 2.0**-53), precision * share


def play_out(ref: Ref, e: int, thread: int) -> int:
    """Plays the rest of an episode through the driver, and sets its status."""
    rollout = ref[0].rollouts[e]
    if rollout.status == UNFINISHED:
        rollout.thread = thread
        rollout.status = _play_out(ref, thread, e)
    return 0
