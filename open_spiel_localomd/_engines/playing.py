"""Plays one episode of the online engine, for either driver.

Playing changes nothing that is learned. What an episode finds waits in its *trail*
until it is admitted. So episodes can be played side by side, and one that fails or
is interrupted can be played again as if for the first time.
"""

from typing import NamedTuple

import numpy as np

from open_spiel_localomd._engines import grown_tree, priors
from open_spiel_localomd._engines.draws import GOLDEN, uniform
from open_spiel_localomd._engines.grown_tree import Grown
from open_spiel_localomd._engines.priors import Prior
from open_spiel_localomd._engines.protocol import Schedule
from open_spiel_localomd._game import index
from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._game.drivers.packets import Line
from open_spiel_localomd._game.index import Index
from open_spiel_localomd._game.kinds import CHANCE, TERMINAL
from open_spiel_localomd._intrinsics import array_at, few, prefetch
from open_spiel_localomd._jit import Array, Record, Ref, inline, routine, slicer
from open_spiel_localomd._rules import base

# How an episode, or a call of the engine, has ended.
DONE = 0
UNFINISHED = 1
REFUSED = 2  # The game failed, or described a state that cannot be.
NO_ANSWER = 3  # A prior lacks the set.
NEEDS_STEPS = 4
NEEDS_NOTES = 5
NEEDS_TABLE = 6

TRAIL = np.dtype(
    [
        ("random", "u8"),  # The state of the episode's generator.
        ("status", "i8"),
        ("thread", "i8"),
        ("packet", "i8"),  # The packet at which it failed.
        ("node", "i8"),  # The last node that it reached in the grown tree.
        ("u", "f8"),  # That node's stratified draw.
        ("bud", "i8"),  # Where that node's packet is in the notes if it opens, or -1.
        ("noted", "i8"),  # The words of notes in use.
        ("sets", "i8"),  # At most so many sets, rows and bytes of keys are new.
        ("rows", "i8"),
        ("text", "i8"),
        ("forgot", "i8"),  # Whether a set was reached from another parent than its own.
        ("spare", "i8", 4),  # Keeps two threads' trails in different cache lines.
    ]
)
NEW = 0xFFFFFFFF  # As a step's set: `first` is then its place in the notes.
_NEW_PARENT = -2
_LEAST_PRECISION = 2.0**-20  # Of a stratified draw, which has 32 bits.


class Online(NamedTuple):
    """All that the online engine's own code needs. It is the same for every rule."""

    line: Line
    key_view: int  # The view that gives a set's key.
    absent: int  # A bit for each player who has no set in the table.
    schedule: Schedule
    sets: Index
    # Columns of the table. A rule that lacks `sampler` or `given` repeats the last.
    prob: Array
    sampler: Array
    given: Array
    visits: Array
    initial: Prior
    sampling: Prior
    grown: Grown
    steps: Array  # An equal share for each episode.
    trails: Array
    # [episode, word]: packets that are kept. A new set's is followed by its initial
    # policy and its sampler.
    notes: Array
    parents: Array  # [episode, player]: its last row.
    returns: Array  # [episode, player]


@inline
def _pick(odds: Array, first: int, size: int, u: float) -> tuple[int, float, float]:
    """The action whose share of [0, 1) holds `u`; where that share starts; its size."""
    total, action, start = 0.0, 0, 0.0
    for a in range(few(size - 1)):
        total += odds[first + a]
        action += total <= u
        start = total if total <= u else start
    return action, start, np.float64(odds[first + action])


@inline
def _pick_outcome(
    odds: Array, first: int, size: int, u: float
) -> tuple[int, float, float]:
    """As `_pick`, for chance, which may have many outcomes."""
    start, likeliest = 0.0, 0
    for a in range(few(size)):
        if u < start + odds[first + a]:
            return a, start, odds[first + a]
        start += odds[first + a]
    for a in range(size):  # Rounding left a gap.
        likeliest = a if odds[first + a] > odds[first + likeliest] else likeliest
    return likeliest, u, 0.0


@inline
def _write(step: Record, player: int, x: int, first: int, size: int, a: int) -> None:
    step.player, step.set, step.first, step.size, step.action = (
        player,
        x,
        first,
        size,
        a,
    )


@inline
def _step_limit(online: Online, e: int) -> int:
    return (e + 1) * (len(online.steps) // len(online.trails))


@inline
def _follow(online: Online, e: int, player: int, x: int, action: int) -> None:
    """Notes a move at a known set."""
    entry = online.sets.sets[x]
    online.trails[e].forgot |= entry.parent != online.parents[e, player]
    online.parents[e, player] = entry.first + action


def descend(ref: Ref, e: int, _: int) -> int:
    """Begins episode `e`, and plays as much of it as the grown tree holds."""
    online = ref[0]
    episode, trail, grown = online.schedule.episodes[e], online.trails[e], online.grown
    trail.status, trail.bud = UNFINISHED, -1
    trail.noted = trail.sets = trail.rows = trail.text = trail.forgot = 0
    for player in range(few(online.returns.shape[1])):
        online.parents[e, player] = player
    episode.start = end = _step_limit(online, e - 1)
    h, limit, u = 0, _step_limit(online, e), 0.0
    while True:
        node = grown.nodes[h]
        first, size, player = node.first + 0, node.count + 0, node.player + 0
        prefetch(online.visits, node.set + 0)
        if len(grown.phases):
            prefetch(grown.values[episode.learner], node.children + 0)
            phase = (grown.phases[episode.learner, h] + GOLDEN) & 0xFFFFFFFF
            grown.phases[episode.learner, h], u = phase, phase * 2.0**-32
        elif size:
            u = uniform(trail)
        if not size or end == limit:
            break
        if player == CHANCE:
            action = _pick_outcome(grown.numbers, first, size, u)[0]
        else:
            odds = online.sampler if base.learns(episode, player) else online.prob
            action = _pick(odds, first, size, u)[0]
            online.parents[e, player] = first + action
        _write(online.steps[end], player, node.set + 0, first, size, action)
        online.steps[end].children = node.children
        h, end = node.children + action, end + 1
    episode.edge = episode.end = end
    episode.blend, trail.node, trail.u = 1.0, h, u
    if size:
        trail.status = NEEDS_STEPS
    elif player == TERMINAL:
        for player in range(few(online.returns.shape[1])):
            online.returns[e, player] = grown.numbers[first + player]
        trail.status = DONE
    return 0


@routine
def take_back(ref: Ref, e: int) -> None:
    """Undoes the one thing that `descend` changes, the stratified draws."""
    online = ref[0]
    episode, phases = online.schedule.episodes[e], online.grown.phases
    if len(phases):
        phases[episode.learner, 0] -= GOLDEN
        for i in range(episode.start, episode.edge):
            step = online.steps[i]
            phases[episode.learner, step.children + step.action] -= GOLDEN


@inline
def noted_packet(online: Online, e: int, place: int) -> int:
    return np.int64(online.notes[e].ctypes.data) + 8 * place  # type: ignore[return-value]


@slicer
def noted_odds(online: Online, e: int, place: int) -> Array:
    """The initial policy and then the sampler of the new set at this place."""
    packet = noted_packet(online, e, place)
    start = packet + 8 * len(packets.words_of(packet))
    return array_at(start, 2 * len(packets.actions_of(packet)), np.float64)


@routine
def _note(ref: Ref, e: int, packet: int) -> int:
    """Copies a packet to the free part of the notes. Returns its size there, or 0."""
    words, notes = packets.words_of(packet), ref[0].notes[e, ref[0].trails[e].noted :]
    size = len(words) + 2 * len(packets.actions_of(packet))
    if size > len(notes):
        return 0
    for i in range(few(len(words))):
        notes[i] = words[i]
    return size


@routine
def _meet(ref: Ref, thread: int, e: int, packet: int, view: int, adding: bool) -> int:
    """Notes a set that is not in the table, with its priors. Returns a status.

    The note lasts only if the set is to be added.
    """
    online = ref[0]
    trail, size = online.trails[e], _note(ref, e, packet)
    if not size:
        return NEEDS_NOTES
    packet = trail.packet = noted_packet(online, e, trail.noted)
    odds, legal = noted_odds(online, e, trail.noted), packets.actions_of(packet)
    if adding and index.repeats(legal):
        return REFUSED
    for i in range(1 + adding):
        prior = online.sampling if i else online.initial
        out = odds[i * len(legal) : (i + 1) * len(legal)]
        answer = priors.consult(prior, online.line, thread, packet, view, out)
        if answer == priors.GAME_FAILED:
            trail.packet = 0
        if answer != priors.ANSWERED:
            return NO_ANSWER if answer == priors.NO_ANSWER else REFUSED
    if adding:
        for i in range(few(len(odds))):
            odds[i] = online.prob.dtype.type(odds[i])
        trail.noted += size
        trail.sets += 1
        trail.rows += len(legal)
        trail.text += len(packets.key_of(packet))
    return DONE


@inline
def _play_out(ref: Ref, thread: int, e: int) -> int:
    online = ref[0]
    episode, trail, line = online.schedule.episodes[e], online.trails[e], online.line
    source, action, trail.packet = packets.NEW_GAME, packets.NO_ACTION, 0
    for i in range(episode.start, episode.edge):
        if not packets.move(line, thread, source, 0, action, packets.NO_PACKET, 0, 0):
            return REFUSED
        child = online.steps[i].children + online.steps[i].action
        source, action = 0, online.grown.nodes[child].action + 0

    # Under perfect recall, a player who has left the table cannot come back to it.
    # Its moves then need no string, which is the dearest call of an episode.
    off_table, keeps_off = online.absent, online.sets.used[0].keying <= index.BY_KEY
    # The bud's stratified draw also picks the next moves, each by its place within
    # the share of the move before, until too few of its bits are left.
    u, precision = trail.u, 1.0 if len(online.grown.phases) else 0.0
    at_bud, limit = online.grown.used[0].limit > 0, _step_limit(online, e)
    while True:
        packet = trail.packet = packets.move(
            line,
            thread,
            source,
            0,
            action,
            online.key_view,
            off_table,
            online.initial.key_view,
        )
        if not (packet and packets.is_sound(packet, online.returns.shape[1])):
            return REFUSED
        player, legal = packets.player_of(packet), packets.actions_of(packet)
        source, size, place = 0, len(legal), trail.noted
        opens = at_bud and grown_tree.is_ripe(online.grown, trail.node, legal)
        at_bud, x = False, index.ABSENT
        is_off = player >= 0 and off_table >> min(player, 63) & 1 == 1
        if player >= 0 and not is_off:
            key, parent = packets.key_of(packet), online.parents[e, player]
            x = index.find(online.sets, player, key, legal, parent)
            if x == index.CLASH:
                return REFUSED
        if opens:
            trail.bud = place
            if player < 0 or x >= 0:
                trail.noted += _note(ref, e, packet)
                if trail.noted == place:
                    return NEEDS_NOTES
        if player == TERMINAL:
            for player in range(few(online.returns.shape[1])):
                online.returns[e, player] = packets.numbers_of(packet)[player]
            return DONE
        if episode.end == limit:
            return NEEDS_STEPS

        if precision < _LEAST_PRECISION:
            u = uniform(trail)
        learning, step = base.learns(episode, player), online.steps[episode.end]
        if player == CHANCE:
            a, start, share = _pick_outcome(packets.numbers_of(packet), 0, size, u)
        elif x >= 0:
            first = online.sets.sets[x].first + 0
            prefetch(online.visits, x)
            odds = online.sampler if learning else online.prob
            a, start, share = _pick(odds, first, size, u)
            _write(step, player, x, first, size, a)
            _follow(online, e, player, x, a)
            episode.end += 1
        else:
            adding = learning or opens
            if adding or online.initial.key_view != packets.NO_VIEW:
                view = online.initial.key_view if is_off else online.key_view
                status = _meet(ref, thread, e, packet, view, adding)
                if status != DONE:
                    return status
                legal = packets.actions_of(noted_packet(online, e, place))
                first = size if learning else 0
                a, start, share = _pick(noted_odds(online, e, place), first, size, u)
            else:
                a = min(int(u * size), size - 1)
                start, share = a / size, 1.0 / size
            online.parents[e, player] = _NEW_PARENT
            if adding:
                _write(step, player, NEW, place, size, a)
                episode.end += 1
            elif keeps_off and player < 63:
                off_table |= 1 << player
        action, precision = legal[a], precision * share
        u = min((u - start) / share, 1.0 - 2.0**-53)


def play_out(ref: Ref, e: int, thread: int) -> int:
    """Plays the rest of an episode through the driver, and sets its trail's status."""
    trail = ref[0].trails[e]
    if trail.status == UNFINISHED:
        trail.thread = thread
        trail.status = _play_out(ref, thread, e)
    return 0
