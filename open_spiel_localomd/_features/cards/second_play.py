"""Plays sampled episodes again with renamed cards, to see if the rules notice.

The second play is the *mirror*. It starts from a guess at what the renaming does to the
players' actions, and corrects that where one action alone has another name, as a bid
for a suit may.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import pyspiel

from open_spiel_localomd._game.inspection import playouts
from open_spiel_localomd._game.inspection.sample import Episode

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


def _correct(
    names: dict[int, int], met: set[int], legal: Sequence[int], in_mirror: set[int]
) -> None:
    """An action may get another name when it is first `met`."""
    misnamed = [each for each in legal if names.get(each) not in in_mirror]
    unnamed = in_mirror - {names.get(each) for each in legal}
    if len(misnamed) == len(unnamed) == 1 and misnamed[0] not in met:
        names[misnamed[0]] = unnamed.pop()
    met.update(legal)


def mirrored(
    game: pyspiel.Game, episodes: Sequence[Episode], guess: Renaming
) -> Mirrored | None:
    """None unless the mirror has the same movers, choices and payoffs throughout.

    The episodes move in step, so that the first bids show their names before the later.
    """
    cards = dict(enumerate(guess.cards))
    actions = dict(enumerate(guess.actions))
    met: set[int] = set()
    start = playouts.Position(game.new_initial_state())
    states = [start.copy_of_state(game) for _ in episodes]
    histories: list[list[int]] = [[] for _ in episodes]
    is_dealing = [False] * len(episodes)  # Before the deck, chance may draw a dealer.
    for steps in itertools.zip_longest(*(each.steps for each in episodes)):
        for number, (step, state) in enumerate(zip(steps, states, strict=True)):
            if step is None:
                continue
            if playouts.mover(state) != step.player:
                return None
            in_mirror = set(playouts.possible_actions(game, state))
            if step.player >= 0:
                _correct(actions, met, step.legal, in_mirror)
                names = actions
            else:
                is_dealing[number] |= len(step.legal) == len(cards)
                names = cards if is_dealing[number] else {}
            if in_mirror != {names.get(each, each) for each in step.legal}:
                return None
            histories[number].append(names.get(step.action, step.action))
            state.apply_action(histories[number][-1])

    returns = [list(each.returns()) if each.is_terminal() else None for each in states]
    is_permutation = sorted(actions.values()) == list(range(len(guess.actions)))
    if not is_permutation or returns != [each.returns for each in episodes]:
        return None
    return Mirrored(guess._replace(actions=tuple(actions.values())), histories)
