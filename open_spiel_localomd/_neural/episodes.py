"""Plays a batch of episodes under a fixed sampler, and keeps every decision."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.drivers.dice import Strata
from open_spiel_localomd._game.drivers.lockstep import Decisions, Lockstep
from open_spiel_localomd._neural import masked
from open_spiel_localomd._runtime.arrays import Array

# From the movers' tensors [n, size] and players to logits.
Logits = Callable[[Array, Array], Array]
# The probabilities of anybody's policy, which may need the states of the decisions.
Respond = Callable[[Lockstep, Decisions], Array]


class Batch(NamedTuple):
    """n decisions, in order of depth. The first four fields are as in `Decisions`."""

    episodes: Array
    players: Array
    legal: Array
    tensors: Array
    actions: Array  # [n]: the one played.
    sampled: Array  # [n]: its probability under the sampler.
    log_anchor: Array  # [n, action]: the policy that the sampler mixed, as logarithms.
    repeats: Array  # [n]: how many of the n are at the same set as this one.
    depths: list[slice]  # The decisions at each depth, which are in different episodes.
    returns: Array  # [episode, player], in game units.
    visits: Array  # The counters of stratified draws, with these episodes in them.


def last_moves(batch: Batch, count: int) -> Array:
    """[n, count]: the actions just before each decision, the latest first, or -1."""
    latest = np.full((len(batch.returns), count + 1), -1)
    moves = np.empty((len(batch.actions), count), np.int64)
    for rows in batch.depths if count else ():
        moves[rows] = latest[batch.episodes[rows], :count]
        latest[batch.episodes[rows]] = np.column_stack(
            [batch.actions[rows], moves[rows]]
        )
    return moves


def _repeats(players: Array, tensors: Array) -> Array:
    own = np.ascontiguousarray(tensors[:, 0])
    seen = own.view(f"V{own.itemsize * own.shape[1]}")[:, 0].tolist()  # As bytes.
    sets = list(zip(players.tolist(), seen, strict=True))
    return np.fromiter(map(Counter(sets).get, sets), np.int64)


def select(decisions: Decisions, rows: Array) -> Decisions:
    return decisions if rows.all() else Decisions(*(array[rows] for array in decisions))


def seats_of(episodes: Array, players: int) -> Array:
    """Against a fixed opponent, the learner takes the seats in turn."""
    return episodes % players


def play(
    games: Lockstep,
    anchor: Logits,
    count: int,
    exploration: float,
    rng: np.random.Generator,
    *,
    strata: Strata | None = None,
    opponent: Respond | None = None,
    check_size: Callable[[int], object] = bool,
) -> Batch:
    """Plays `anchor`, mixed with uniform play. An `opponent`'s decisions are not kept.

    `check_size` is told the number of decisions so far, and may raise.
    """
    found, depths = games.start(count, rng, strata), [slice(0, 0)]
    kept: list[tuple[Array, ...]] = []

    def draw(odds: Array, at: Decisions) -> Array:
        rolls = games.rolls[at.episodes] if strata else rng.random(len(odds))
        return masked.draw(odds, rolls)

    while len(found.episodes) or not kept:
        actions, own = np.empty(len(found.episodes), np.int64), found.players >= 0
        if opponent is not None:
            own = found.players == seats_of(found.episodes, games.form.players)
            theirs = select(found, ~own)
            actions[~own] = draw(opponent(games, theirs), theirs)
        ours = select(found, own)
        logs = masked.log_softmax(anchor(ours.tensors[:, 0], ours.players), ours.legal)
        policy, even = np.exp(logs) * ours.legal, masked.uniform(ours.legal)
        sampler = (1 - exploration) * policy + exploration * even
        actions[own] = chosen = draw(sampler, ours)
        kept.append((*ours, chosen, sampler[np.arange(len(chosen)), chosen], logs))
        depths.append(slice(depths[-1].stop, depths[-1].stop + len(chosen)))
        check_size(depths[-1].stop)
        found = games.step(found.episodes, actions)
    columns = [np.concatenate(column) for column in zip(*kept, strict=True)]
    visits = strata.visits if strata else np.zeros(0, np.int16)
    made = Decisions(*columns[:4])
    repeats = _repeats(made.players, made.tensors)
    return Batch._make([*columns, repeats, depths[1:], games.returns, visits])
