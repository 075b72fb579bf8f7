"""Enters what played episodes have found into the table and the grown tree."""

from open_spiel_localomd._engines import grown_tree, playing, protocol
from open_spiel_localomd._engines.playing import Online
from open_spiel_localomd._game import index
from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._intrinsics import few
from open_spiel_localomd._jit import Ref, inline, routine
from open_spiel_localomd._rules import base


@inline
def _add_set(online: Online, e: int, place: int, parent: int) -> int:
    """The set that is noted at this place, or `index.CLASH`."""
    packet = playing.noted_packet(online, e, place)
    player, legal = packets.player_of(packet), packets.actions_of(packet)
    # An earlier episode of the batch may have added it.
    x = index.find(online.sets, player, packets.key_of(packet), legal, parent)
    if x == index.ABSENT:
        x = index.add(online.sets, player, packets.key_of(packet), legal, parent)
        first, odds = online.sets.sets[x].first, playing.noted_odds(online, e, place)
        for a in range(few(len(legal))):
            online.given[first + a] = online.sampler[first + a] = odds[len(legal) + a]
            online.prob[first + a] = odds[a]
    return x


def add_sets(ref: Ref, e: int, _: int) -> int:
    """Adds an episode's new sets, or returns 0 if one clashes. Twice does no harm."""
    online = ref[0]
    episode, trail = online.schedule.episodes[e], online.trails[e]
    parents = online.parents[e]
    for player in range(few(online.returns.shape[1])):
        parents[player] = player
    for i in range(episode.start, episode.end):
        step = online.steps[i]
        if step.set == playing.NEW:
            x = _add_set(online, e, step.first + 0, parents[step.player])
            if x == index.CLASH:
                trail.status = playing.REFUSED
                trail.packet = playing.noted_packet(online, e, step.first + 0)
                return 0
            trail.forgot |= online.sets.sets[x].parent != parents[step.player]
            step.set, step.first = x, online.sets.sets[x].first
        if step.player >= 0:
            parents[step.player] = step.first + step.action
    return 1


@routine
def _share_sets(ref: Ref) -> None:
    """Goes over to the average of shared sets, now that the game has been forgetful.

    Each set's weights are rescaled to about what its visits would have added.
    """
    online = ref[0]
    used, schedule = online.sets.used[0], online.schedule
    used.keying, power = index.FORGETFUL, schedule.weight_power
    each = protocol.round_weight(power, schedule.clock[0].opened) / (1.0 + power)
    for x in range(used.sets):
        entry, total = online.sets.sets[x], 0.0
        weights = schedule.weight[entry.first : entry.first + entry.count]
        for a in range(len(weights)):
            total += weights[a]
        for a in range(len(weights) if total > 0 else 0):
            weights[a] *= online.visits[x] * each / total


def admit(ref: Ref, e: int, _: int) -> int:
    """Scores an episode whose sets have been added, and counts its visit to a bud."""
    online = ref[0]
    episode, trail, grown = online.schedule.episodes[e], online.trails[e], online.grown
    protocol.score(online.schedule, episode, online.returns[e])
    if trail.forgot and online.sets.used[0].keying == index.BY_KEY:
        _share_sets(ref)
    if len(grown.values) and grown.nodes[trail.node].player == grown_tree.BUD:
        episode.blend = grown_tree.visit(grown, trail.node)
    return 0


def tend(ref: Ref, e: int, _: int) -> int:
    """Once an episode has been learned from, opens the bud that it found ripe."""
    online = ref[0]
    episode, trail, grown = online.schedule.episodes[e], online.trails[e], online.grown
    if grown.opposed:  # The opponent learns the bud's value too.
        value = grown.values[episode.learner, trail.node]
        grown.values[1 - episode.learner, trail.node] = -value
    if trail.bud >= 0:
        step = online.steps[min(episode.edge, len(online.steps) - 1)]
        packet = playing.noted_packet(online, e, trail.bud)
        grown_tree.open_bud(
            grown, trail.node, packet, step.set + 0, step.first + 0, trail
        )
    return 0


def credit(ref: Ref, e: int, _: int) -> int:
    """Adds one player's policy to the average at the shared sets of an episode.

    That player is the learner's successor, so that no two threads credit the same.
    """
    online = ref[0]
    schedule, episode = online.schedule, online.schedule.episodes[e]
    weight = protocol.round_weight(schedule.weight_power, schedule.clock[0].opened)
    credited = (episode.learner + 1) % online.returns.shape[1]
    for i in range(episode.start, episode.end):
        step = online.steps[i]
        everyone = episode.learner == base.EVERYONE
        if step.player >= 0 if everyone else step.player == credited:
            for row in range(step.first, step.first + few(step.size)):
                schedule.weight[row] += weight * online.prob[row]
    return 0
