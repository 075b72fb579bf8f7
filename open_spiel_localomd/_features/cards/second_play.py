"""Plays sampled episodes again with renamed cards, to see if the rules notice.

The second play is the *mirror*. Nothing says what a renaming does to the players'
actions, but the mirror shows it: an action's *image* is legal in the mirror at just the
decisions where the action itself was legal.
"""

import collections
import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pyspiel

from open_spiel_localomd._game.inspection import playouts
from open_spiel_localomd._game.inspection.sample import Episode, Step

Permutation = tuple[int, ...]  # What each of the numbers from 0 on becomes.


class Renaming(NamedTuple):
    cards: Permutation
    actions: Permutation

    def after(self, first: "Renaming") -> "Renaming":
        return Renaming(
            cards=tuple(self.cards[each] for each in first.cards),
            actions=tuple(self.actions[each] for each in first.actions),
        )


class Mirrored(NamedTuple):
    renaming: Renaming
    histories: list[list[int]]  # The mirror's moves in each episode.


class _NoticedError(Exception):
    """The rules treat the renamed cards otherwise."""


@dataclasses.dataclass
class _Replay:
    """One episode of the mirror. It waits at an action whose image is not known."""

    episode: Episode
    state: pyspiel.State
    history: list[int] = dataclasses.field(default_factory=list)
    legal: list[int] | None = None  # At the present step, once it has been compared.
    is_dealing: bool = False  # Before the whole deck, chance may draw a dealer.


class _Mirror:
    def __init__(self, game: pyspiel.Game, cards: Permutation) -> None:
        self._game = game
        self._cards = dict(enumerate(cards))
        self._decisions = 0
        # For each action, the numbers of the decisions at which it was legal.
        self._in_sample: dict[int, list[int]] = collections.defaultdict(list)
        self._in_mirror: dict[int, list[int]] = collections.defaultdict(list)
        self.images: dict[int, int] = {}

    def play_on(self, replay: _Replay) -> bool:
        """As far as the known images allow. Returns whether it has reached the end."""
        for step in replay.episode.steps[len(replay.history) :]:
            if replay.legal is None:
                replay.legal = self._compare(step, replay.state)
            if step.player < 0:
                replay.is_dealing |= len(step.legal) == len(self._cards)
                cards = self._cards if replay.is_dealing else {}
                image = cards.get(step.action, step.action)
            elif step.action in self.images:
                image = self.images[step.action]
            else:
                return False
            if image not in replay.legal:
                raise _NoticedError
            replay.state.apply_action(image)
            replay.history.append(image)
            replay.legal = None
        state = replay.state
        if not state.is_terminal() or list(state.returns()) != replay.episode.returns:
            raise _NoticedError
        return True

    def _compare(self, step: Step, state: pyspiel.State) -> list[int]:
        """Returns the mirror's legal actions, and notes them."""
        if playouts.mover(state) != step.player or state.is_terminal():
            raise _NoticedError
        legal = playouts.possible_actions(self._game, state)
        if len(legal) != len(step.legal):
            raise _NoticedError
        if step.player >= 0:
            for action, mirrors_action in zip(step.legal, legal, strict=True):
                self._in_sample[action].append(self._decisions)
                self._in_mirror[mirrors_action].append(self._decisions)
            self._decisions += 1
        return legal

    def _candidates(self) -> dict[int, list[int]]:
        """For each action, the mirror's that were legal at the same decisions."""
        by_decisions = collections.defaultdict(list)
        for action, decisions in self._in_mirror.items():
            by_decisions[tuple(decisions)].append(action)
        return {
            action: by_decisions[tuple(decisions)]
            for action, decisions in self._in_sample.items()
        }

    def learn_images(self) -> bool:
        """Returns whether it has learned any.

        Actions that are always legal together, such as bids, are taken to stay as they
        are. That guess waits until nothing else can be learned.
        """
        unknown = {}
        for action, candidates in self._candidates().items():
            image = self.images.get(action)
            if not candidates or image not in (None, *candidates):
                raise _NoticedError
            if image is None:
                unknown[action] = candidates
        certain = {action: one[0] for action, one in unknown.items() if len(one) == 1}
        guessed = {action: action for action in unknown if action in unknown[action]}
        self.images |= certain or guessed
        return bool(certain or guessed)


def _as_permutation(images: Mapping[int, int], actions: int) -> Permutation:
    permutation = tuple(images.get(action, action) for action in range(actions))
    if sorted(permutation) != list(range(actions)):
        raise _NoticedError
    return permutation


def mirrored(
    game: pyspiel.Game,
    episodes: Sequence[Episode],
    cards: Permutation,
    actions: int,
    keeps_actions: bool,
) -> Mirrored | None:
    """None unless the mirror has the same movers, choices and payoffs throughout."""
    mirror = _Mirror(game, cards)
    if keeps_actions:
        mirror.images = {action: action for action in range(actions)}
    start = playouts.Position(game.new_initial_state())
    replays = [
        _Replay(episode=each, state=start.copy_of_state(game)) for each in episodes
    ]
    waiting = replays
    try:
        while True:
            waiting = [replay for replay in waiting if not mirror.play_on(replay)]
            if not mirror.learn_images():
                break
        images = _as_permutation(mirror.images, actions)
    except _NoticedError:
        return None
    if waiting:
        return None
    return Mirrored(
        renaming=Renaming(cards=cards, actions=images),
        histories=[replay.history for replay in replays],
    )
