"""Enters what played episodes have found into the table and the grown tree."""

from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._game.flat import index
from open_spiel_localomd._rules import base
from open_spiel_localomd._runtime.intrinsics import wide
from open_spiel_localomd._runtime.jit import Ref, inline, routine
from open_spiel_localomd._tabular import protocol
from open_spiel_localomd._tabular.online import grown_tree, rollouts
from open_spiel_localomd._tabular.online.rollouts import Online


@inline
def _add_set(online: Online, e: int, place: int, parent: int) -> int:
    """The set that is noted at this place, or `index.CLASH`."""
    packet = rollouts.noted_packet(online, e, place)
    player = packets.player_of(packet)
    legal = packets.actions_of(packet)
    # An earlier episode of the batch may have added it.
    x = index.find(online.sets, player, packets.key_of(packet), legal, parent)
    if x == index.ABSENT:
        x = index.add(online.sets, player, packets.key_of(packet), legal, parent)
        first = online.sets.sets[x].first
        probabilities = rollouts.noted_probabilities(online, e, place)
        for a in range(len(legal)):
            sampler = probabilities[len(legal) + a]
            online.given[first + a] = online.sampler[first + a] = sampler
            online.prob[first + a] = probabilities[a]
    return x


def add_sets(ref: Ref, e: int, _: int) -> int:
    """Adds an episode's new sets, or returns 0 if one clashes. Twice does no harm."""
    online = ref[0]
    episode = online.schedule.episodes[e]
    rollout = online.rollouts[e]
    parents = online.parents[e]
    for player in range(online.returns.shape[1]):
        parents[player] = player
    for i in range(episode.start, episode.end):
        step = online.steps[i]
        if step.set == rollouts.NEW:
            x = _add_set(online, e, wide(step.first), parents[step.player])
            if x == index.CLASH:
                rollout.status = rollouts.REFUSED
                rollout.packet = rollouts.noted_packet(online, e, wide(step.first))
                return 0
            rollout.forgot |= online.sets.sets[x].parent != parents[step.player]
            step.set = x
            step.first = online.sets.sets[x].first
        if step.player >= 0:
            parents[step.player] = step.first + step.action
    return 1


@routine
def _share_sets(ref: Ref) -> None:
    """Goes over to the average of shared sets, now that the game has been forgetful.

    Each set's weights are rescaled to about what its visits would have added.
    """
    online = ref[0]
    used = online.sets.used[0]
    schedule = online.schedule
    used.keying = index.FORGETFUL
    power = schedule.weight_power
    each = protocol.round_weight(power, schedule.clock[0].opened) / (1.0 + power)
    for x in range(used.sets):
        entry = online.sets.sets[x]
        total = 0.0
        weights = schedule.weight[entry.first : entry.first + entry.count]
        for a in range(len(weights)):
            total += weights[a]
        if total > 0:
            for a in range(len(weights)):
                weights[a] *= online.visits[x] * each / total


def admit(ref: Ref, e: int, _: int) -> int:
    """Scores an episode whose sets have been added, and counts its visit to a bud."""
    online = ref[0]
    episode = online.schedule.episodes[e]
    rollout = online.rollouts[e]
    grown = online.grown
    protocol.score(online.schedule, episode, online.returns[e])
    if rollout.forgot and online.sets.used[0].keying == index.BY_KEY:
        _share_sets(ref)
    if len(grown.values) and grown.nodes[rollout.node].player == grown_tree.BUD:
        episode.blend = grown_tree.visit(grown, rollout.node)
    return 0


def grow(ref: Ref, e: int, _: int) -> int:
    """Once an episode has been learned from, opens the bud that it found ripe."""
    online = ref[0]
    episode = online.schedule.episodes[e]
    rollout = online.rollouts[e]
    grown = online.grown
    if grown.opposed:  # The opponent learns the bud's value too.
        value = grown.values[episode.learner, rollout.node]
        grown.values[1 - episode.learner, rollout.node] = -value
    if rollout.bud >= 0:
        step = online.steps[min(episode.edge, len(online.steps) - 1)]
        packet = rollouts.noted_packet(online, e, rollout.bud)
        grown_tree.open_bud(
            grown, rollout.node, packet, wide(step.set), wide(step.first), rollout
        )
    return 0


def credit(ref: Ref, e: int, _: int) -> int:
    """Adds one player's policy to the average at the shared sets of an episode.

    That player is the learner's successor, so that no two threads credit the same.
    """
    online = ref[0]
    schedule = online.schedule
    episode = online.schedule.episodes[e]
    weight = protocol.round_weight(schedule.weight_power, schedule.clock[0].opened)
    credited = (episode.learner + 1) % online.returns.shape[1]
    for i in range(episode.start, episode.end):
        step = online.steps[i]
        everyone = episode.learner == base.EVERYONE
        if step.player >= 0 if everyone else step.player == credited:
            for row in range(step.first, step.first + step.size):
                schedule.weight[row] += weight * online.prob[row]
    return 0
