"""Plays episodes on the flat tree, wholly in compiled code."""

from typing import NamedTuple

import pyspiel

from open_spiel_localomd._engines import protocol
from open_spiel_localomd._engines.draws import Independent, Stratified, draw, foresee
from open_spiel_localomd._engines.protocol import Core, Method
from open_spiel_localomd._engines.table import Table
from open_spiel_localomd._game.tree import Tree
from open_spiel_localomd._jit import (
    Array,
    Parked,
    Part,
    Record,
    Ref,
    few,
    inline,
    prefetch,
)
from open_spiel_localomd._rules.base import Step, sized, write_step
from open_spiel_localomd._rules.baselines import HistoryBaseline


class _Run(NamedTuple):
    core: Core
    nodes: Array
    chance: Array
    returns: Array
    values: Array  # The history baseline's, if any: only to prefetch them.
    draws: Part


@inline
def _foresee(run: _Run, step: Step) -> None:
    """Fetches what the next step will read while this one is being drawn."""
    prefetch(run.nodes, step.children)
    prefetch(run.nodes, step.children + step.size - 1)
    prefetch(run.returns, step.children)
    prefetch(run.values, step.children)
    foresee(run.draws, step.children)


@inline
def _outcome(chance: Array, step: Step, u: float) -> int:
    total, action = 0.0, 0
    for a in range(few(step.size - 1)):
        total += chance[step.first + a]
        action += total <= u
    return action


@inline
def _descend(run: _Run, episode: Record) -> int:
    """Plays from the root to a leaf, and returns the leaf."""
    h, end = 0, episode.start
    while run.nodes[h].count:
        node = run.nodes[h]
        step = Step(
            node.player + 0,
            node.set + 0,
            node.first + 0,
            node.count + 0,
            node.children + 0,
            0,
        )
        _foresee(run, step)
        u = draw(run.draws, run.core.clock[0], h, episode.learner)
        if step.player < 0:
            action = _outcome(run.chance, step, u)
        elif step.size == 2:
            action = protocol.choose(run.core, episode, sized(step, 2), node.parent, u)
        else:
            action = protocol.choose(run.core, episode, step, node.parent, u)
        write_step(run.core.work, end, step, action)
        h = step.children + action
        end += 1
    episode.end = end
    return h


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
        values = tree.chance
        if isinstance(baseline, HistoryBaseline):
            values = baseline.values[0]
            self.node_arrays["value"] = baseline.values.T
        self.nbytes = tree.nbytes + sum(a.nbytes for a in self.node_arrays.values())
        table.check_room(self.nbytes)

        held = len(method.episodes) if method.simultaneous else 1
        core = protocol.new_core(game, method, table, self.clock, tree.depth * held)
        self._parked = Parked(
            _Run(core, tree.nodes, tree.chance, tree.returns, values, draws)
        )
        self.play = self._parked.bind(_play, 1, nogil=True)
