"""Plays episodes on the flat tree, wholly in compiled code."""

from typing import NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.kinds import CHANCE
from open_spiel_localomd._rules import base, wide_chance
from open_spiel_localomd._rules.base import Step, Work, sized, write_step
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.callbacks import python_api, release_gil, retake_gil
from open_spiel_localomd._runtime.intrinsics import few, natural, prefetch, wide
from open_spiel_localomd._runtime.jit import Parked, Part, Record, Ref, inline
from open_spiel_localomd._tabular import protocol
from open_spiel_localomd._tabular.algorithm import Algorithm
from open_spiel_localomd._tabular.average import settle
from open_spiel_localomd._tabular.draws import Independent, Stratified, draw, foresee
from open_spiel_localomd._tabular.engine import Engine
from open_spiel_localomd._tabular.protocol import Schedule


class _Run(NamedTuple):
    rule: Part
    work: Work
    schedule: Schedule
    nodes: Array
    returns: Array
    totals: Array  # Running totals of `work.chance`, at nodes with many outcomes.
    draws: Part
    api: Array  # `python_api()`.
    touched: Array  # One number: the histories of all the episodes.


@inline
def _foresee(run: _Run, step: Step) -> None:
    """Fetches what the next step will read while this one is being drawn."""
    prefetch(run.nodes, step.children)
    prefetch(run.nodes, step.children + step.size - 1)
    prefetch(run.returns, step.children)
    prefetch(run.returns, step.children + step.size - 1)
    prefetch(run.work.values[0], step.children)
    foresee(run.draws, step.children)


@inline
def _outcome(run: _Run, step: Step, u: float) -> int:
    if step.size > wide_chance.FEW_OUTCOMES:
        totals = run.totals[step.first : step.first + step.size - 1]
        return wide_chance.search(totals, u)
    total = 0.0
    action = 0
    for a in range(few(step.size - 1)):
        total += run.work.chance[step.first + a]
        action += total <= u
    return action


@inline
def _choose(run: _Run, episode: Record, step: Step, parent: int, u: float) -> int:
    """The action that the draw `u` picks at a set. Learners follow the rule."""
    total = 0.0
    action = 0
    if base.learns(episode, step.player):
        settle(run.work, step, parent)
        for a in range(few(step.size - 1)):
            total += base.behaviour(run.rule, run.work, episode, step, step.first + a)
            action += total <= u
    else:
        for a in range(few(step.size - 1)):
            total += run.work.rows[step.first + a].prob
            action += total <= u
    return action


@inline
def _play_episode(run: _Run, episode: Record) -> int:
    """Plays from the root to a leaf, and returns the leaf."""
    h = 0
    end = episode.start
    learner = episode.learner
    while run.nodes[h].count:
        node = run.nodes[h]
        first = wide(node.first)
        size = wide(node.count)
        children = wide(node.children)
        step = Step(wide(node.player), wide(node.set), first, size, children, 0)
        _foresee(run, step)
        u = draw(run.draws, run.schedule.clock[0], h, learner)
        if step.player < 0:
            action = _outcome(run, step, u)
        elif step.size == 2:
            action = _choose(run, episode, sized(step, 2), node.parent, u)
        elif step.size == 3:
            action = _choose(run, episode, sized(step, 3), node.parent, u)
        else:
            action = _choose(run, episode, step, node.parent, u)
        write_step(run.work, natural(end), step, action)
        h = natural(step.children + action)
        end += 1
    episode.end = end
    return h


def _play(ref: Ref, rounds: int) -> None:
    run = ref[0]
    schedule = run.schedule
    episodes = run.schedule.episodes
    released = release_gil(run.api) if rounds > 1 else 0
    touched = 0
    for _ in range(rounds):
        protocol.open_round(schedule)
        learned = 0
        for number in range(len(episodes)):
            episode = episodes[number]
            episode.start = episodes[number - 1].end if number > learned else 0
            protocol.score(schedule, episode, run.returns[_play_episode(run, episode)])
            touched += episode.end - episode.start + 1
            base.review(run.rule, run.work, episode)
            if number + 1 == len(episodes) or not schedule.simultaneous:
                for due in range(learned, number + 1):
                    base.learn(run.rule, run.work, episodes[due])
                learned = number + 1
        schedule.clock[0].rounds += 1
    run.touched[0] += touched
    if released:
        retake_gil(run.api, released)


class TreeEngine(Engine):
    """Holds the whole tree, with a baseline value and a stratified draw for each
    history. The table has every set from the start, so no array ever moves.
    """

    name = "tree"

    def __init__(
        self,
        game: pyspiel.Game,
        algorithm: Algorithm,
        seed: int,
        memory_limit: int,
        tree: Tree,
    ) -> None:
        super().__init__(game, algorithm, seed, memory_limit, tree.infosets)
        self._tree = tree
        table = self.table
        nodes = len(tree.nodes)
        self._values = np.zeros((algorithm.channels, nodes))
        self._draws: Part = Independent()
        if algorithm.stratified:
            self._draws = Stratified.start(seed, nodes, game.num_players())
        is_chance = tree.nodes["player"] == CHANCE
        is_wide = tree.nodes["count"] > wide_chance.FEW_OUTCOMES
        self._wide = tree.nodes[is_chance & is_wide]
        self._totals = np.zeros(len(tree.chance) if len(self._wide) else 0)
        self._heaps = np.zeros((algorithm.channels, len(self._totals)))
        self.check_room()
        self.take_in_values()
        initial = {"prob": tree.infosets.uniform(), **algorithm.initial}
        for name, values in initial.items():
            table.column(name)[:] = values

        held = len(algorithm.episodes) if algorithm.simultaneous else 1
        work = Work(
            table.stats,
            table.rows,
            np.zeros(tree.depth * held, base.STEP),
            self._losses,
            np.zeros(tree.infosets.list_sizes.max(initial=1)),
            self._values,
            tree.chance,
            np.zeros((tree.depth * held if algorithm.simultaneous else 0, 3)),
            self._heaps,
        )
        arrays = tree.nodes, tree.returns, self._totals, self._draws, python_api()
        self.touched = np.zeros(1, np.int64)
        run = _Run(algorithm.rule, work, self._schedule(), *arrays, self.touched)
        self._parked = Parked(run)
        self.play = self._parked.bind(_play, 1)

    def take_in_values(self) -> None:
        """Works out again what follows from the histories' values."""
        if len(self._wide):
            chance = self._tree.chance
            wide_chance.fill(
                self._wide, chance, self._values, self._totals, self._heaps
            )

    @staticmethod
    def bytes_per_history(algorithm: Algorithm, players: int) -> int:
        """What it adds to each history of a tree: values and phases."""
        return 8 * algorithm.channels + (4 * players if algorithm.stratified else 0)

    @property
    def nbytes(self) -> int:
        own = self._totals, self._heaps, *self.history_arrays().values()
        return self._tree.nbytes + sum(array.nbytes for array in own)

    def history_arrays(self) -> dict[str, Array]:
        arrays = {"phase": self._draws.phases} if self.algorithm.stratified else {}
        return arrays | ({"value": self._values.T} if len(self._values) else {})
