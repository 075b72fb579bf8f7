"""Finds a game's symmetry by playing it. No game declares one.

It lays the deck out as a grid, and tries each exchange of the rows. Those that the
rules do not notice form a group. What they do to the tensor is then read off the
mirror's tensors (see second_play.py).
"""

import itertools
import random
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._features.base import require
from open_spiel_localomd._features.cards.second_play import (
    Mirrored,
    Permutation,
    Renaming,
    mirrored,
)
from open_spiel_localomd._game.inspection import sample, traits
from open_spiel_localomd._game.inspection.sample import Episode
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._runtime.arrays import Array

MOST_CARDS = 62  # A plane's marks are ranked as the bits of one integer.
MOST_LOOSE = 512
_MOST_RENAMINGS = 24
_ROWS = (4, 3, 2)  # Five would have 120 renamings.
_MOST_INPUTS = 2**14
_FEW_EPISODES = 32  # It needs so many that have ended. They refute most renamings.
_DECISIONS = 512  # Whose tensors are compared.
# The cards may be the first actions. They are renamed only if we have met this share of
# all the actions, or too many of the others would keep the wrong name.
_LEAST_MET_ACTIONS = 0.75


def group(generators: Sequence[Renaming]) -> list[Renaming]:
    """All their products, in order. The first is the one that does nothing."""
    found = {each.cards: each for each in generators}
    unexplored = list(generators)
    while unexplored:
        first = unexplored.pop()
        for generator in generators:
            product = generator.after(first)
            if found.setdefault(product.cards, product) is product:
                unexplored.append(product)
        require(len(found) <= _MOST_RENAMINGS, f"over {_MOST_RENAMINGS} renamings")
    return sorted(found.values())


def _exchanges(deck: int) -> Iterator[list[Permutation]]:
    """Those of each grid. A suit's cards may take turns with others, or be adjacent."""
    cards = np.arange(deck)
    for rows in (rows for rows in _ROWS if deck % rows == 0):
        for grid in cards.reshape(-1, rows).T, cards.reshape(rows, -1):
            orders = list(itertools.permutations(range(rows)))[1:]
            images = np.empty((len(orders), deck), np.int64)
            images[:, grid] = grid[np.array(orders)]
            yield list(map(tuple, images.tolist()))


def _generators(
    game: pyspiel.Game,
    episodes: list[Episode],
    exchanges: list[Permutation],
    actions: int,
) -> list[Mirrored]:
    """Exchanges that the rules do not notice, from which all such others follow."""
    steps = (step for each in episodes for step in each.steps if step.player >= 0)
    met = {action for step in steps for action in step.legal}
    are_actions = set(exchanges[0]) <= met <= set(range(actions))
    are_actions &= len(met) >= _LEAST_MET_ACTIONS * actions
    generators: list[Mirrored] = []
    for cards in exchanges:
        if cards in (each.cards for each in group([g.renaming for g in generators])):
            continue
        renamed = cards if are_actions else ()
        guess = Renaming(cards, (*renamed, *range(len(renamed), actions)))
        if mirrored(game, episodes[:_FEW_EPISODES], guess) and (
            found := mirrored(game, episodes, guess)
        ):
            generators.append(found)
    return generators


def _tensors(
    game: pyspiel.Game,
    form: TensorForm,
    histories: Sequence[list[int]],
    wanted: set[tuple[int, int]],
) -> Array:
    """The mover's, at each `wanted` episode and depth. None of a ragged tensor."""
    tensors = [
        np.array(form.read(state, state.current_player()), np.float32)
        for number, history in enumerate(histories)
        for depth, state in enumerate(sample.replay(game, history))
        if (number, depth) in wanted
    ]
    is_whole = all(len(tensor) == form.size for tensor in tensors)
    return np.array(tensors) if is_whole else np.zeros((len(wanted), form.size))


def _settings(
    game: pyspiel.Game,
    form: TensorForm,
    episodes: Sequence[Episode],
    generators: Sequence[Mirrored],
) -> dict[str, Any] | None:
    """A plane's inputs move as the cards do. Any others that change are loose."""
    decisions = [
        (number, depth)
        for number, episode in enumerate(episodes)
        for depth, step in enumerate(episode.steps)
        if step.player >= 0
    ]
    wanted = set(random.Random(0).sample(decisions, min(len(decisions), _DECISIONS)))
    histories = [[step.action for step in each.steps] for each in episodes]
    before = _tensors(game, form, histories, wanted)
    after = [_tensors(game, form, each.histories, wanted) for each in generators]
    changes = np.any([(each != before).any(axis=0) for each in after], axis=0)
    cards = np.array([each.renaming.cards for each in generators])
    deck = cards.shape[1]

    planes: list[int] = []
    start = 0
    while start + deck <= form.size:
        stretch = slice(start, start + deck)
        follows_plane = start - deck in planes[-1:]  # It may be for a late trick.
        if (follows_plane or changes[stretch].any()) and all(
            np.array_equal(before[:, stretch], tensors[:, start + images])
            for tensors, images in zip(after, cards, strict=True)
        ):
            planes.append(start)
            changes[stretch] = False
            start += deck
        else:
            start += 1
    if not planes or changes.sum() > MOST_LOOSE // 8:  # Each costs many inputs.
        return None
    actions = np.array([each.renaming.actions for each in generators])
    moved = np.flatnonzero((actions != np.arange(form.actions)).any(axis=0))
    return {
        "cards": cards.tolist(),
        "actions": actions[:, : moved.max(initial=-1) + 1].tolist(),
        "planes": planes,
        "loose": np.flatnonzero(changes).tolist(),
    }


def find(game: pyspiel.Game, form: TensorForm) -> dict[str, Any] | None:
    """None if there is none among the cards, or the tensor does not show it plainly."""
    deck = sample.deck(game)
    episodes = [each for each in sample.episodes(game) if each.returns is not None]
    if (
        not 0 < deck <= MOST_CARDS
        or form.size > _MOST_INPUTS
        or len(episodes) < _FEW_EPISODES
        or not all(each.has_even_odds for each in episodes)
        or traits.of(game).has_own_randomness
    ):
        return None
    for exchanges in _exchanges(deck):
        generators = _generators(game, episodes, exchanges, form.actions)
        if generators:
            return _settings(game, form, episodes, generators)
    return None
