"""A round of episodes and updates (the paper's Algorithm 1), for both engines.

An engine calls `open_round`, then for each episode fills steps with `choose` and
ends with `finish`. All else about learning is here or in the rule.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._engines.average import settle
from open_spiel_localomd._engines.table import Table
from open_spiel_localomd._game import support
from open_spiel_localomd._jit import Array, Part, Record, few, inline
from open_spiel_localomd._rules import base
from open_spiel_localomd._rules.base import Step, Work

CLOCK = np.dtype(
    [
        ("rounds", "i8"),  # Rounds finished.
        ("opened", "i8"),  # Rounds begun: one more while a round is under way.
        ("learned", "i8"),  # Episodes of that round already learned from.
        ("playing", "i8"),  # The episode under way.
        ("random", "u8"),  # The generator's state.
        ("rewind", "u8"),  # Its state when learning last happened.
    ]
)


@dataclasses.dataclass(frozen=True)
class Method:
    """An algorithm, as an engine runs it."""

    rule: Part
    episodes: Sequence[tuple[int, int]]  # The (learner, stage) of each in a round.
    simultaneous: bool = True  # Play them all before learning from any.
    centred: bool = False  # Losses around 0, not in [0, 1].
    weighted: bool = False  # Round t counts √t in the average, not 1.
    stratified: bool = False  # See `draws.Stratified`.


class Core(NamedTuple):
    """A `Method` with its state, for compiled code."""

    rule: Part
    work: Work
    clock: Array  # One CLOCK record.
    episodes: Array
    simultaneous: int
    weighted: int
    zero: float  # The return whose loss is 0.
    scale: float  # The loss of one game unit.


def new_clock(seed: int) -> Array:
    clock = np.zeros(1, CLOCK)
    clock["rewind"] = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    return clock


def new_core(
    game: pyspiel.Game, method: Method, table: Table, clock: Array, steps: int
) -> Core:
    """Gathers a method and its table, with room for `steps` steps."""
    players = game.num_players()
    episodes = np.array(
        [(*episode, i, 0, 0) for i, episode in enumerate(method.episodes)], base.EPISODE
    )
    work = Work(
        table.stats,
        table.rows,
        np.zeros(steps, base.STEP),
        np.zeros((len(episodes), players)),
        np.zeros(max(map(len, table.infosets.menus.actions), default=1)),
    )
    zero, unit = game.max_utility(), support.utility_range(game)
    if method.centred:  # In a duel, such that the two losses are opposite.
        duel = support.is_duel(game)
        zero = (game.utility_sum() or 0.0) / 2 if duel else zero - unit / 2
    return Core(
        method.rule,
        work,
        clock,
        episodes,
        int(method.simultaneous),
        int(method.weighted),
        float(zero),
        1.0 / unit,
    )


@inline
def round_weight(weighted: int, t: int) -> float:
    return math.sqrt(t) if weighted else 1.0


@inline
def open_round(core: Core) -> None:
    """Begins a round, or takes up an interrupted one where learning last happened."""
    clock = core.clock[0]
    if clock.opened == clock.rounds:
        clock.opened += 1
        weight = round_weight(core.weighted, clock.opened)
        for root in range(few(core.work.losses.shape[1])):
            core.work.rows[root].weight += weight
    clock.random = clock.rewind
    clock.playing = clock.learned


@inline
def open_episode(core: Core) -> Record:
    clock = core.clock[0]
    episode = core.episodes[clock.playing]
    waiting = clock.playing > clock.learned
    episode.start = core.episodes[clock.playing - 1].end if waiting else 0
    episode.end = episode.start
    return episode


@inline
def choose(core: Core, episode: Record, step: Step, parent: int, u: float) -> int:
    """The action that the draw `u` picks at a set. Learners follow the rule."""
    total, action = 0.0, 0
    if base.learns(episode, step.player):
        settle(core.work, step, parent)
        for a in range(few(step.size - 1)):
            total += base.behaviour(core.rule, core.work, episode, step, step.first + a)
            action += total <= u
    else:
        for a in range(few(step.size - 1)):
            total += core.work.rows[step.first + a].prob
            action += total <= u
    return action


@inline
def _score(core: Core, episode: Record, returns: Array, leaf: int) -> None:
    everyone = episode.learner == base.EVERYONE
    first = 0 if everyone else episode.learner
    for player in range(first, few(returns.shape[1] if everyone else first + 1)):
        loss = (core.zero - returns[leaf, player]) * core.scale
        core.work.losses[episode.number, player] = loss


@inline
def finish(core: Core, episode: Record, returns: Array, leaf: int) -> None:
    """Ends an episode at `returns[leaf]`, and learns from all that is due."""
    clock = core.clock[0]
    _score(core, episode, returns, leaf)
    base.review(core.rule, core.work, episode)
    clock.playing += 1
    last = clock.playing == len(core.episodes)
    if last or not core.simultaneous:
        for number in range(clock.learned, clock.playing):
            base.learn(core.rule, core.work, core.episodes[number])
        clock.learned = 0 if last else clock.playing
        clock.rounds += last
        clock.rewind = clock.random
