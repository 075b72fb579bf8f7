"""Plays episodes on the flat tree, wholly in compiled code."""

from typing import NamedTuple

import pyspiel

from open_spiel_localomd._engines import protocol
from open_spiel_localomd._engines.draws import Independent, Stratified, draw
from open_spiel_localomd._engines.protocol import Core, Method
from open_spiel_localomd._engines.table import Table
from open_spiel_localomd._game.tree import Tree
from open_spiel_localomd._jit import Array, Parked, Part, Record, Ref, inline
from open_spiel_localomd._rules.baselines import HistoryBaseline


class _Run(NamedTuple):
    core: Core
    nodes: Array
    chance: Array
    returns: Array
    draws: Part


@inline
def _descend(run: _Run, episode: Record) -> int:
    """Plays from the root to a leaf, and returns the leaf's number."""
    h, end = 0, episode.start
    while run.nodes[h].count:
        node, step = run.nodes[h], run.core.work.steps[end]
        step.player, step.set, step.children = node.player, node.set, node.children
        step.first, step.count = node.first, node.count
        u = draw(run.draws, run.core.clock[0], h, episode.learner)
        if node.player < 0:
            total, action = 0.0, 0
            for a in range(node.count - 1):
                total += run.chance[node.first + a]
                action += total <= u
        else:
            action = protocol.choose(run.core, episode, step, u)
        step.action = action
        h = node.children + action
        end += 1
    episode.end = end
    return run.nodes[h].children


def _play(ref: Ref, rounds: int) -> None:
    run = ref[0]
    for _ in range(rounds):
        protocol.open_round(run.core)
        for _ in range(len(run.core.episodes)):
            episode = protocol.open_episode(run.core)
            protocol.finish(run.core, episode, run.returns, _descend(run, episode))


class TreeEngine:
    name = "tree"

    def __init__(
        self, game: pyspiel.Game, tree: Tree, method: Method, table: Table, seed: int
    ) -> None:
        self.clock = protocol.new_clock(seed)
        # What is learned about each node: [node, channel] arrays, by stored name.
        self.node_arrays: dict[str, Array] = {}
        draws: Part = Independent()
        if method.stratified:
            draws = Stratified.start(seed, len(tree.nodes), game.num_players())
            self.node_arrays["phase"] = draws.phases
        baseline = getattr(method.rule, "baseline", None)
        if isinstance(baseline, HistoryBaseline):
            self.node_arrays["value"] = baseline.values.T
        self.nbytes = tree.nbytes + sum(a.nbytes for a in self.node_arrays.values())
        table.check_room(self.nbytes)

        held = len(method.episodes) if method.simultaneous else 1
        core = protocol.new_core(game, method, table, self.clock, tree.depth * held)
        self._parked = Parked(_Run(core, tree.nodes, tree.chance, tree.returns, draws))
        self.play = self._parked.bind(_play, 1, nogil=True)
