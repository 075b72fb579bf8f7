"""Plays one episode of the online engine, for either driver.

Playing changes nothing that is learned. What an episode finds waits in its rollout
until it is admitted. So episodes can be played side by side, and one that fails or
is interrupted can be played again as if for the first time.
"""

from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.kinds import CHANCE, TERMINAL
from open_spiel_localomd._policies import priors
from open_spiel_localomd._policies.priors import Prior
from open_spiel_localomd._rules import base
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import prefetch, wide
from open_spiel_localomd._runtime.jit import Record, Ref, inline, routine
from open_spiel_localomd._tabular.draws import GOLDEN, uniform
from open_spiel_localomd._tabular.online import grown_tree, picks
from open_spiel_localomd._tabular.online.picks import Pick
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
    noted_packet,
    noted_probabilities,
)

_NEW_PARENT = -2  # A player's last row, after a set that is not in the table.
_LAST_BIT = 63  # Of a set of players. Any later players share it.
_BELOW_ONE = 1.0 - 2.0**-53
_LEAST_PRECISION = 2.0**-20  # Of a stratified draw, which has 32 bits.


@inline
def _write(step: Record, player: int, x: int, first: int, size: int, a: int) -> None:
    step.player = player
    step.set = x
    step.first = first
    step.size = size
    step.action = a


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
    episode = online.schedule.episodes[e]
    rollout = online.rollouts[e]
    grown = online.grown
    rollout.status = UNFINISHED
    rollout.bud = -1
    rollout.noted = rollout.sets = rollout.rows = rollout.text = rollout.forgot = 0
    for player in range(online.returns.shape[1]):
        online.parents[e, player] = player
    episode.start = end = _step_limit(online, e - 1)
    h = 0
    limit = _step_limit(online, e)
    u = 0.0
    while True:
        node = grown.nodes[h]
        first = wide(node.first)
        size = wide(node.count)
        player = wide(node.player)
        prefetch(online.visits, wide(node.set))
        if len(grown.phases):
            prefetch(grown.values[episode.learner], wide(node.children))
            phase = (grown.phases[episode.learner, h] + GOLDEN) & 0xFFFFFFFF
            grown.phases[episode.learner, h] = phase
            u = phase * 2.0**-32
        elif size:
            u = uniform(rollout)
        if not size or end == limit:
            break
        if player == CHANCE:
            action = picks.by_chance(grown.numbers, first, size, u)[0]
        else:
            learns = base.learns(episode, player)
            probabilities = online.sampler if learns else online.prob
            action = picks.by_policy(probabilities, first, size, u)[0]
            online.parents[e, player] = first + action
        _write(online.steps[end], player, wide(node.set), first, size, action)
        online.steps[end].children = node.children
        h = node.children + action
        end = end + 1
    episode.edge = episode.end = end
    episode.blend = 1.0
    rollout.node = h
    rollout.u = u
    if size:
        rollout.status = NEEDS_STEPS
    elif player == TERMINAL:
        rollout.status = _finish(online, e, grown.numbers, first)
    return 0


@routine
def take_back(ref: Ref, e: int) -> None:
    """Undoes the one thing that `play_within` changes, the stratified draws."""
    online = ref[0]
    episode = online.schedule.episodes[e]
    phases = online.grown.phases
    if len(phases):
        phases[episode.learner, 0] -= GOLDEN
        for i in range(episode.start, episode.edge):
            step = online.steps[i]
            phases[episode.learner, step.children + step.action] -= GOLDEN


@routine
def _consult(ref: Ref, thread: int, e: int, prior: Prior, view: int, out: Array) -> int:
    """Asks a prior about the episode's latest packet. Returns a status."""
    online = ref[0]
    rollout = online.rollouts[e]
    answer = priors.consult(prior, online.handle, thread, rollout.packet, view, out)
    if answer == priors.ANSWERED:
        return DONE
    if answer == priors.GAME_FAILED:
        rollout.packet = 0
    return NO_ANSWER if answer == priors.NO_ANSWER else REFUSED


@routine
def _meet(ref: Ref, thread: int, e: int, packet: int, view: int, adding: bool) -> int:
    """Notes a set that is not in the table, with its priors. Returns a status.

    The note lasts only if the set is to be added.
    """
    online = ref[0]
    rollout = online.rollouts[e]
    size = note(ref, e, packet)
    if not size:
        return NEEDS_NOTES
    packet = noted_packet(online, e, rollout.noted)
    rollout.packet = packet
    probabilities = noted_probabilities(online, e, rollout.noted)
    legal = packets.actions_of(packet)
    if adding and index.repeats(legal):
        return REFUSED
    status = _consult(ref, thread, e, online.initial, view, probabilities[: len(legal)])
    if status == DONE and adding:
        status = _consult(
            ref, thread, e, online.sampling, view, probabilities[len(legal) :]
        )
    if status != DONE:
        return status
    if adding:
        for i in range(len(probabilities)):
            probabilities[i] = online.prob.dtype.type(probabilities[i])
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
    episode = online.schedule.episodes[e]
    source = packets.NEW_GAME
    action = packets.NO_ACTION
    for i in range(episode.start, episode.edge):
        if not packets.play(online.handle, thread, source, action):
            return False, source, action
        child = online.steps[i].children + online.steps[i].action
        source = 0
        action = wide(online.grown.nodes[child].action)
    return True, source, action


@inline
def _find_set(online: Online, e: int, packet: int) -> int:
    player = packets.player_of(packet)
    legal = packets.actions_of(packet)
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
    episode = online.schedule.episodes[e]
    entry = online.sets.sets[x]
    first = wide(entry.first)
    size = wide(entry.count)
    prefetch(online.visits, x)
    probabilities = online.sampler if base.learns(episode, player) else online.prob
    pick = picks.by_policy(probabilities, first, size, u)
    _write(online.steps[episode.end], player, x, first, size, pick[0])
    episode.end += 1
    online.rollouts[e].forgot |= entry.parent != online.parents[e, player]
    online.parents[e, player] = first + pick[0]
    return pick


@inline
def _move_at_noted_set(
    online: Online, e: int, player: int, place: int, adding: bool, u: float
) -> Pick:
    episode = online.schedule.episodes[e]
    probabilities = noted_probabilities(online, e, place)
    size = len(probabilities) // 2
    pick = picks.by_policy(
        probabilities, size if base.learns(episode, player) else 0, size, u
    )
    if adding:
        _write(online.steps[episode.end], player, NEW, place, size, pick[0])
        episode.end += 1
    return pick


@inline
def _move_at_new_set(
    ref: Ref, thread: int, e: int, packet: int, view: int, adding: bool, u: float
) -> tuple[int, int, Pick]:
    """Draws from the set's priors. Returns a status, the action's id and its pick."""
    online = ref[0]
    player = packets.player_of(packet)
    place = online.rollouts[e].noted
    status = _meet(ref, thread, e, packet, view, adding)
    if status != DONE:
        return status, packets.NO_ACTION, (0, 0.0, 0.0)
    pick = _move_at_noted_set(online, e, player, place, adding, u)
    # A prior may have asked the game again, so only the note still has the actions.
    legal = packets.actions_of(noted_packet(online, e, place))
    return DONE, legal[pick[0]], pick


@inline
def _is_among(players: int, player: int) -> bool:
    """`players` has a bit for each."""
    return (players >> min(player, _LAST_BIT)) & 1 == 1


@inline
def _play_out(ref: Ref, thread: int, e: int) -> int:
    """Asks the game about each state beyond the grown tree. Returns a status."""
    online = ref[0]
    episode = online.schedule.episodes[e]
    rollout = online.rollouts[e]
    rollout.packet = 0
    allowed, source, action = _replay(online, thread, e)
    if not allowed:
        return REFUSED
    step_limit = _step_limit(online, e)
    at_bud = online.grown.used[0].limit > 0

    # Under perfect recall, a player who has left the table cannot come back to it.
    # Its moves then need only the prior's view, and a string is the dearest call.
    has_perfect_recall = online.sets.used[0].keying <= index.BY_KEY
    off_table = online.absent  # A bit for each such player.
    view = online.key_view
    off_view = online.initial.key_view

    # The bud's stratified draw also picks the next moves, each by its place within
    # the share of the move before, until too few of its bits are left.
    u = rollout.u
    precision = 1.0 if len(online.grown.phases) else 0.0

    while True:
        # Ask the game, and find the set.
        packet = packets.move(
            online.handle, thread, source, 0, action, view, off_table, off_view
        )
        rollout.packet = packet
        if not (packet and packets.is_sound(packet, online.returns.shape[1])):
            return REFUSED
        player = packets.player_of(packet)
        legal = packets.actions_of(packet)
        is_on_table = player >= 0 and not _is_among(off_table, player)
        x = _find_set(online, e, packet) if is_on_table else index.ABSENT
        if x == index.CLASH:
            return REFUSED
        is_new_set = player >= 0 and x == index.ABSENT

        opens_bud = at_bud and grown_tree.is_ripe(online.grown, rollout.node, legal)
        if opens_bud and not _note_bud(ref, e, packet, is_new_set):
            return NEEDS_NOTES
        if player == TERMINAL:
            return _finish(online, e, packets.numbers_of(packet), 0)
        if episode.end == step_limit:
            return NEEDS_STEPS

        # Pick a move.
        if precision < _LEAST_PRECISION:
            u = uniform(rollout)
        adding = is_new_set and (opens_bud or base.learns(episode, player))
        if player == CHANCE:
            pick = picks.in_packet(packet, u)
            action = legal[pick[0]]
        elif not is_new_set:
            pick = _move_at_known_set(online, e, player, x, u)
            action = legal[pick[0]]
        elif adding or off_view != packets.NO_VIEW:
            seen = view if is_on_table else off_view
            status, action, pick = _move_at_new_set(
                ref, thread, e, packet, seen, adding, u
            )
            if status != DONE:
                return status
        else:
            pick = picks.uniformly(len(legal), u)
            action = legal[pick[0]]

        # Make ready for the next state.
        if is_new_set:
            online.parents[e, player] = _NEW_PARENT
            if has_perfect_recall and not adding and player < _LAST_BIT:
                off_table |= 1 << player
        source = 0
        at_bud = False
        _, start, share = pick
        u = min((u - start) / share, _BELOW_ONE)
        precision *= share


def play_out(ref: Ref, e: int, thread: int) -> int:
    """Plays the rest of an episode through the driver, and sets its status."""
    rollout = ref[0].rollouts[e]
    if rollout.status == UNFINISHED:
        rollout.thread = thread
        rollout.status = _play_out(ref, thread, e)
    return 0
