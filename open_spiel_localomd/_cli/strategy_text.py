"""A game's value and a strategy, as `localomd` prints them."""

import itertools
import operator
from collections.abc import Iterable, Iterator
from typing import Any

import pyspiel

from open_spiel_localomd._game import labels
from open_spiel_localomd._policies.names import one_line

_WIDEST_NAME = 40


def _called(game: pyspiel.Game, player: int) -> str:
    """A game file's name for a player, to follow its number."""
    own = labels.of(game)
    name = own and own.players[player]
    return f" ({one_line(name)})" if name else ""


def value_line(game: pyspiel.Game, values: Iterable[object]) -> str:
    parts = (f"player {p} {value}{_called(game, p)}" for p, value in enumerate(values))
    return "Game value under the average policy: " + ", ".join(parts)


def _action(row: dict[str, Any]) -> str:
    return f"{one_line(row['action_name']) or row['action']} {row['probability']:.3f}"


def lines(game: pyspiel.Game, rows: list[dict[str, Any]]) -> Iterator[str]:
    """One for each information set of `Evaluation.rows()`."""
    if not rows:
        return
    yield "Average strategy:"
    width = min(max(len(one_line(row["set_name"])) for row in rows), _WIDEST_NAME)
    set_of = operator.itemgetter("player", "information_state", "set_name", "reached")
    by_set = itertools.groupby(sorted(rows, key=set_of), set_of)
    for (player, _, name, is_reached), own in by_set:
        actions = list(own)
        values = " ".join(f"{row['action_value']:+.4g}" for row in actions)
        parts = [f"player {player}{_called(game, player)}", one_line(name).ljust(width)]
        parts += [*map(_action, actions), f"values {values}"]
        yield "  ".join(["", *parts] + ["(never reached)"] * (not is_reached))
