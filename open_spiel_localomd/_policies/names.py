"""Finds the sets and the actions that a user names, by any name that we print."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyspiel

from open_spiel_localomd._game import labels
from open_spiel_localomd._game.flat import witnesses
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.inspection import playouts
from open_spiel_localomd._game.kinds import set_name
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array


class UnknownNameError(KeyError, ValueError):
    def __str__(self) -> str:
        return str(self.args[0])


def one_line(text: str) -> str:
    """A name as the command prints it."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text.strip())


def of_actions(state: pyspiel.State, actions: Iterable[int]) -> list[str]:
    """The game's names for some moves at a state. They may be empty."""
    player = state.current_player()
    try:
        return [state.action_to_string(player, int(action)) for action in actions]
    except RuntimeError:  # A Python game need not name its actions.
        return ["" for _ in actions]


class Names:
    """A walked game's names. Those of a game file come before OpenSpiel's."""

    def __init__(self, game: pyspiel.Game, tree: Tree) -> None:
        self._game = game
        self._tree = tree
        self._sets = tree.infosets
        self._labels = labels.of(game)

    def of_player(self, player: int) -> str:
        own = self._labels and self._labels.players[player]
        return own or f"player {player}"

    def of_game(self) -> str:
        if self._labels and self._labels.title:
            return self._labels.title
        return str(self._game).removesuffix("()")

    def of_leaves(self, leaves: Sequence[int]) -> list[str]:
        """A game file's names for their outcomes. They may be empty."""
        if not self._labels:
            return [""] * len(leaves)
        # OpenSpiel prints a leaf as "1: Terminal:  name 1 -1".
        found = witnesses.positions(self._game, self._tree, leaves)
        texts = (str(at.state).partition("Terminal:")[2] for at in found)
        return [" ".join(text.split()[: -self._sets.players]) for text in texts]

    def of_set(self, x: int) -> str:
        name = self._sets.name(x)
        return self._labels.sets[name].name if self._labels else name[1]

    @functools.cached_property
    def _first_histories(self) -> Array:
        return witnesses.first_histories(self._tree)

    def of_actions(self, sets: Sequence[int]) -> list[list[str]]:
        """For each set, a name for each of its legal actions."""
        if self._labels:
            return [list(self._labels.sets[self._sets.name(x)].actions) for x in sets]
        legal = map(self._sets.legal_actions, sets)
        histories = self._first_histories[list(sets)].tolist()
        found = witnesses.positions(self._game, self._tree, histories)
        return [of_actions(at.state, own) for at, own in zip(found, legal, strict=True)]

    @functools.cached_property
    def _by_name(self) -> dict[str, list[int]]:
        by_name: dict[str, list[int]] = {}
        for x in self._sets.heads().tolist():
            for name in {self.of_set(x), one_line(self.of_set(x))}:
                by_name.setdefault(name, []).append(x)
        return by_name

    def printed_as(self, name: str, players: Sequence[int]) -> list[int]:
        owners = self._sets.records["player"]
        return [x for x in self._by_name.get(name, ()) if owners[x] in players]

    def find_set(self, name: Any, player: int | None = None) -> int:
        """By a state, an information state or a printed name."""
        if isinstance(name, pyspiel.State):
            mover = playouts.mover(name)
            if mover < 0 or player not in (None, mover):
                who = (
                    "No player moves"
                    if player is None
                    else f"Player {player} does not move"
                )
                raise ValueError(f"{who} in this state: pass a state at a decision.")
            return self.find_set(playouts.information_state(name), mover)
        if not isinstance(name, str):
            raise TypeError(
                f"Name an information set by a state or a string, not {name!r}."
            )
        players: Sequence[int] = range(self._sets.players)
        if player is not None:
            players = [checks.integer("player", player, 0, self._sets.players - 1)]
        found = [x for p in players if (x := self._sets.find(p, name, ())) >= 0]
        found = found or self.printed_as(name, players)
        if len(found) == 1:
            return found[0]
        if found:
            listed = " or ".join(repr(self._sets.name(x)) for x in found[:4])
            raise ValueError(
                f"Several information sets have the name {name!r}: give the player and "
                f"the information state, as in {listed}."
            )
        owners = self._sets.records["player"]
        known = [n for n, sets in self._by_name.items() if owners[sets[0]] in players]
        near = checks.suggestion(name, known, quoted=True)
        examples = f" Its names are such as {', '.join(map(repr, known[:3]))}."
        whose = "The game" if player is None else f"Player {player}"
        raise UnknownNameError(
            f"{whose} has no information set {name!r}.{near or examples}"
        )

    def find_actions(self, wanted: Mapping[int, Iterable[Any]]) -> dict[int, list[int]]:
        """For each set, some actions' positions, by their ids or printed names."""
        legal = self._sets.legal_actions
        by_name = [x for x in sorted(wanted) if not set(wanted[x]) <= set(legal(x))]
        names = dict(zip(by_name, self.of_actions(by_name), strict=True))
        return {
            x: [self._find_action(x, name, names.get(x, [])) for name in own]
            for x, own in wanted.items()
        }

    def _find_action(self, x: int, name: Any, names: list[str]) -> int:
        legal = self._sets.legal_actions(x)
        if name in legal:
            return legal.index(name)
        found = [a for a, own in enumerate(names) if name in (own, one_line(own))]
        found = found or [a for a, action in enumerate(legal) if name == str(action)]
        if len(found) == 1:
            return found[0]
        listed = ", ".join(
            f"{a} {n!r}" for a, n in zip(legal[:20], names, strict=False)
        )
        near = checks.suggestion(str(name), names, quoted=True)
        raise UnknownNameError(
            f"The {set_name(*self._sets.name(x))} has {'over one' if found else 'no'} "
            f"legal action {name!r}.{near} Its actions are {listed}."
        )
