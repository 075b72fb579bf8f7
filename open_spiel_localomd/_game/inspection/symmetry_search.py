"""Finds a game's symmetry by playing it. No game declares one.

It lays the deck out as a grid, and tries each exchange of the rows. Those that the
rules do not notice form a group. What they do to the tensor is then read off the
mirror's tensors (see mirror.py).
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game import memo
from open_spiel_localomd._game.inspection import mirror, traits
from open_spiel_localomd._game.inspection.mirror import Episode, Mirrored, Renaming
from open_spiel_localomd._game.inspection.planes import LEAST_ITEMS
from open_spiel_localomd._game.inspection.symmetry import (
    MOST_CARDS,
    Permutation,
    Symmetry,
)
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._runtime.arrays import Array

_ROWS = (4, 3, 2)  # Five would have 120 renamings.
_MOST_OUTCOMES = 256
_MOST_INPUTS = 2**14
_FIRST_EPISODES = 48  # They refute most renamings. The rest must pass the whole sample.
_EPISODES = 256
# Actions are renamed only if we have met this share of them, or too many would keep the
# wrong name. Sampled play meets few of gin rummy's melds, for example.
_LEAST_MET_ACTIONS = 0.75


class _Sample:
    """Its episodes are played when they are first needed."""

    def __init__(self, game: pyspiel.Game) -> None:
        self._game = game
        self._episodes: list[Episode] = []

    def first(self, count: int) -> list[Episode]:
        for seed in range(len(self._episodes), count):
            self._episodes.append(mirror.sample_episode(self._game, seed))
        return self._episodes[:count]


class _Evidence(NamedTuple):
    """One renaming's effect on the sample's tensors."""

    cards: Array
    before: Array  # [n, size]
    after: Array


def _deck_size(episode: Episode) -> int:
    """The outcomes of its widest chance node, or 0 unless they count from 0."""
    deals = [step.legal for step in episode.steps if step.player < 0]
    widest = max(deals, key=len, default=[])
    return len(widest) if sorted(widest) == list(range(len(widest))) else 0


def _grids(deck: int) -> Iterator[Array]:
    """[row, column]: the cards. A suit's may take turns with others, or be adjacent."""
    cards = np.arange(deck)
    for rows in _ROWS:
        if deck % rows == 0:
            yield cards.reshape(-1, rows).T
            yield cards.reshape(rows, -1)


def _exchanges(grid: Array) -> Iterator[Permutation]:
    for order in itertools.permutations(range(len(grid))):
        images = np.empty(grid.size, np.int64)
        images[grid] = grid[list(order)]
        yield tuple(images.tolist())


def _group(generators: Sequence[Mirrored], identity: Renaming) -> list[Renaming]:
    group = {identity.cards: identity}
    unexplored = [identity]
    while unexplored:
        first = unexplored.pop()
        for generator in generators:
            product = generator.renaming.after(first)
            if group.setdefault(product.cards, product) is product:
                unexplored.append(product)
    return sorted(group.values())


def _meets_most_actions(episodes: Sequence[Episode], actions: int) -> bool:
    decisions = [step for each in episodes for step in each.steps if step.player >= 0]
    met = {action for step in decisions for action in step.legal}
    return len(met) >= _LEAST_MET_ACTIONS * actions


def _generators(
    game: pyspiel.Game, sample: _Sample, grid: Array, identity: Renaming
) -> list[Mirrored]:
    """Exchanges that the rules do not notice, from which all such others follow."""
    few = sample.first(_FIRST_EPISODES)
    actions = len(identity.actions)
    keeps_actions = not _meets_most_actions(few, actions)
    generators: list[Mirrored] = []
    for cards in _exchanges(grid):
        if any(cards == known.cards for known in _group(generators, identity)):
            continue
        if mirror.mirrored(game, few, cards, actions, keeps_actions) is None:
            continue
        episodes = sample.first(_EPISODES)
        found = mirror.mirrored(game, episodes, cards, actions, keeps_actions)
        if found is not None:
            generators.append(found)
    return generators


def _tensors(
    game: pyspiel.Game,
    form: TensorForm,
    episodes: Sequence[Episode],
    histories: Sequence[list[int]],
) -> Array:
    """[n, size]: the mover's, at the middle and the last decision of each episode."""
    tensors = []
    for episode, history in zip(episodes, histories, strict=True):
        depths = [i for i, step in enumerate(episode.steps) if step.player >= 0]
        if not depths:
            continue
        state = game.new_initial_state()
        for depth, action in enumerate(history):
            if depth in (depths[len(depths) // 2], depths[-1]):
                tensor = form.read(state, state.current_player())
                tensors.append(np.array(tensor, np.float32))
            if depth < depths[-1]:
                state.apply_action(action)
    is_whole = all(len(tensor) == form.size for tensor in tensors)
    return np.array(tensors if is_whole else [], np.float32).reshape(-1, form.size)


def _planes(evidence: Sequence[_Evidence], changes: Array) -> list[int]:
    """The starts of the stretches in which inputs move as the cards do.

    One that was always empty counts if it follows another. It may be for a late trick.
    """
    deck = len(evidence[0].cards)
    starts: list[int] = []
    start = 0
    while start + deck <= len(changes):
        stretch = slice(start, start + deck)
        follows_plane = start - deck in starts[-1:]
        if (follows_plane or changes[stretch].any()) and all(
            np.array_equal(each.before[:, stretch], each.after[:, start + each.cards])
            for each in evidence
        ):
            starts.append(start)
            start += deck
        else:
            start += 1
    return starts


def _moved_actions(group: Sequence[Renaming]) -> int:
    """How many there are, up to the last that a renaming moves."""
    images = np.array([each.actions for each in group])
    return int(np.flatnonzero((images != images[0]).any(axis=0)).max(initial=-1)) + 1


def _symmetry(
    game: pyspiel.Game,
    form: TensorForm,
    episodes: Sequence[Episode],
    generators: Sequence[Mirrored],
    group: Sequence[Renaming],
) -> Symmetry | None:
    histories = [[step.action for step in each.steps] for each in episodes]
    before = _tensors(game, form, episodes, histories)
    evidence = [
        _Evidence(
            cards=np.array(each.renaming.cards),
            before=before,
            after=_tensors(game, form, episodes, each.histories),
        )
        for each in generators
    ]
    if any(each.after.shape != before.shape for each in evidence):
        return None
    changes = np.any([(each.after != before).any(axis=0) for each in evidence], axis=0)
    planes = _planes(evidence, changes)
    for start in planes:
        changes[start : start + len(group[0].cards)] = False
    moved = _moved_actions(group)
    symmetry = Symmetry(
        cards=tuple(each.cards for each in group),
        actions=tuple(each.actions[:moved] for each in group),
        planes=tuple(planes),
        loose=tuple(np.flatnonzero(changes).tolist()),
    )
    return symmetry if symmetry.fits(form) else None


@memo.once
def find_symmetry(game: pyspiel.Game, form: TensorForm) -> Symmetry | None:
    """None if there is none among the cards, or the tensor does not show it plainly."""
    if (
        not LEAST_ITEMS <= game.max_chance_outcomes() <= _MOST_OUTCOMES
        or form.size > _MOST_INPUTS
        or traits.of(game).has_own_randomness
    ):
        return None
    sample = _Sample(game)
    deck = _deck_size(*sample.first(1))
    if not LEAST_ITEMS <= deck <= MOST_CARDS:
        return None
    if not all(each.has_even_odds for each in sample.first(_FIRST_EPISODES)):
        return None
    identity = Renaming(cards=tuple(range(deck)), actions=tuple(range(form.actions)))
    for grid in _grids(deck):
        generators = _generators(game, sample, grid, identity)
        if generators:
            group = _group(generators, identity)
            return _symmetry(game, form, sample.first(_EPISODES), generators, group)
    return None
