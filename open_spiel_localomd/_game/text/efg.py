"""Reads Gambit's extensive-form format, in one pass and without recursion."""

import contextlib
import dataclasses
import functools
import gc
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game.text.handover import (
    Decision,
    Handover,
    leaf_line,
    name_in,
)
from open_spiel_localomd._game.text.tokens import ARITHMETIC, Tokens
from open_spiel_localomd._runtime import checks

_EXACT = float(np.float32(1e-6))  # OpenSpiel takes a sum that is this near to 1.

# A node in its usual spelling, with another after it: a leaf with plain decimals, a
# decision with no outcome, or else whatever the rest of the line holds.
_NODE = re.compile(
    r"""(?: t \s++ "NAME" \s++ ([1-9]\d{0,17}) \s++ "(NAME)" \s++
            \{ \s*+ ((?: -?\d{1,20}+ (?:\.\d{1,25}+)?+ (?:[\s,]++|(?=\})) )++) \}
          | p \s++ "NAME" \s++ ([1-9]\d{0,3}) \s++ (\d{1,18}) \s++ "(NAME)" \s++
            \{ ((?: \s*+ "NAME")++) \s*+ \} \s++ 0 (?=\s)
          | ([cpt]) \s++ "NAME" ([^\n]++)
        ) \s*+ (?=[cpt]\s)""".replace("NAME", r'[^"\\]*+'),
    re.ASCII | re.VERBOSE,
)
_MOST_LINES = 100_000  # That are remembered, to be known again without reading.

_Node = tuple[Any, int]  # What `Handover` has made of it, and how many children it has.


@dataclasses.dataclass(slots=True)
class _Described:
    place: int
    description: Any  # What a second description must match.
    node: Any  # What `Handover` has made of it.


@functools.lru_cache(1024)
def _actions(listed: str) -> tuple[str, ...]:
    return tuple(listed.split('"')[1::2])


class Reader:
    """`_read_node` defines the format, word by word, and names every fault.

    `_skim` takes whole nodes where that can make no difference, ten times as fast.
    """

    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens
        players = tokens.header("EFG", "2")
        self._players = len(players)
        tokens.label()  # A comment.
        self._out = Handover(tokens, players)
        self._known: dict[tuple[str, int], dict[int, _Described]] = defaultdict(dict)
        self._lines: dict[tuple[str, str], _Node] = {}
        self._zero = (Decimal(0),) * self._players

    def read(self) -> pyspiel.Game:
        tokens = self._tokens
        out = self._out
        place = self._tokens.place
        # For each level of the tree: the nodes still to come, and the payoffs so far.
        waiting = [1]
        paid = [self._zero]
        while waiting:
            total = paid[-1]
            match = _NODE.match(tokens.text, place) if total is self._zero else None
            found = self._skim(match, place) if match else None
            if match and found:
                place = match.end()
            else:
                found, total = self._read_node(place, total)
                place = tokens.place if tokens.next else len(tokens.text)
                if match and match[8] and place == match.end() and total is self._zero:
                    self._remember(match, found)
            out.add(found[0])
            waiting[-1] -= 1
            if found[1]:
                paid.append(total)
                waiting.append(found[1])
                continue
            if len(waiting) > out.depth:
                out.depth = len(waiting)
            while waiting and not waiting[-1]:
                del waiting[-1], paid[-1]
        self._catch_up(place)
        tokens.finish("last node of the tree")
        self._known.clear()
        return out.game()

    def _catch_up(self, place: int) -> None:
        if self._tokens.next and self._tokens.place != place:
            self._tokens.seek(place)

    def _remember(self, match: re.Match[str], found: _Node) -> None:
        if len(self._lines) < _MOST_LINES:
            self._lines[match[8], match[9]] = found

    def _skim(self, match: re.Match[str], place: int) -> _Node | None:
        """The node, unless it needs a closer look."""
        if match[1]:
            outcome, label, payoffs = match.group(1, 2, 3)
            outcomes = self._known["outcome", 0]
            number = int(outcome)
            known = outcomes.get(number)
            if known:
                return (known.node, 0) if known.description == payoffs else None
            each = payoffs.replace(",", " ").split()
            if len(each) != self._players:
                return None
            leaf = leaf_line(label, each)
            outcomes[number] = _Described(place, payoffs, leaf)
            return leaf, 0
        if match[8]:
            return self._lines.get((match[8], match[9]))
        name, listed = match.group(6, 7)
        player = int(match[4])
        if player > self._players:
            return None
        sets = self._known["information set", player]
        number = int(match[5])
        description = name, actions = name, _actions(listed)
        known = sets.get(number)
        if known is None:
            node = self._out.decision(player - 1, number, name, actions)
            known = sets[number] = _Described(place, description, node)
        return (known.node, len(actions)) if known.description == description else None

    def _read_node(self, place: int, paid: Any) -> tuple[_Node, Any]:
        """The node, and the payoffs so far for its children."""
        self._catch_up(place)
        tokens = self._tokens
        place = tokens.place
        kind = tokens.next
        if kind not in ("c", "p", "t"):
            tokens.expected("a node, starting with c, p or t,")
        tokens.take()
        if tokens.label() is None:
            tokens.expected("the node's name, in quotes,")
        if kind == "t":
            return (self._leaf(place, paid), 0), paid
        node = self._chance(place) if kind == "c" else self._move(place)
        outcome = self._outcome(place)
        if outcome is not None and any(outcome.description):
            self._out.misread = "an inner node has an outcome"
        return node, self._plus(paid, outcome)

    def _plus(self, paid: Any, outcome: _Described | None) -> tuple[Decimal, ...]:
        if outcome is None:
            return paid
        if paid is self._zero:
            return outcome.description
        return tuple(map(ARITHMETIC.add, paid, outcome.description))

    def _leaf(self, place: int, paid: tuple[Decimal, ...]) -> str:
        outcome = self._outcome(place)
        if outcome is not None and paid is self._zero:
            return outcome.node
        name = "" if outcome is None else name_in(outcome.node)
        return self._out.leaf(name, self._plus(paid, outcome))

    def _earlier(
        self, what: str, owner: int, number: int, place: int, description: Any
    ) -> _Described | None:
        """An earlier description of the same thing, which must match a new one."""
        earlier = self._known[what, owner].get(number)
        if earlier and isinstance(earlier.description, str):  # Skimmed payoffs.
            payoffs = earlier.description.replace(",", " ").split()
            earlier.description = tuple(map(Decimal, payoffs))
        name = f"{what} {number}" + (f" of player {owner}" if owner else "")
        if earlier is None and description is None:
            self._tokens.fail(f"{name} is used before it is described", place)
        if earlier is None or description in (None, earlier.description):
            return earlier
        line = self._tokens.line(earlier.place)
        cause = f"{name} is described differently on line {line}"
        self._on_clash(cause, owner, place)
        return None

    def _on_clash(self, cause: str, owner: int, place: int) -> None:
        self._tokens.fail(f"{cause}: make the two agree, or renumber one", place)

    def _outcome(self, place: int) -> _Described | None:
        tokens = self._tokens
        number = tokens.integer("an outcome's number")
        name = tokens.label() or ""
        payoffs = tokens.payoffs(self._players) if tokens.skip("{") else None
        if not number and payoffs is None:
            return None
        outcome = (
            self._earlier("outcome", 0, number, place, payoffs) if number else None
        )
        if outcome is None:
            assert payoffs is not None
            outcome = _Described(place, payoffs, self._out.leaf(name, payoffs))
            if number:
                self._known["outcome", 0][number] = outcome
        return outcome

    def _move(self, place: int) -> tuple[Decision, int]:
        tokens = self._tokens
        player = tokens.integer("a player's number")
        if not 1 <= player <= self._players:
            tokens.fail(
                f"there is no player {player}: they are numbered from 1 to "
                f"{self._players}",
                place,
            )
        number = tokens.integer("an information set's number")
        name = tokens.label()
        actions = tuple(tokens.labels("actions")) if tokens.next == "{" else None
        what = "information set"
        description = actions and (name or "", actions)
        earlier = self._known[what, player].get(number)
        if earlier:
            known_name, known_actions = earlier.description
            if name is None and actions and known_name:
                self._out.misread = "a set's name is left out at one of its nodes"
            description = known_name if name is None else name, actions or known_actions
        known = self._earlier(what, player, number, place, description)
        if known is None:
            assert actions is not None
            node = self._out.decision(player - 1, number, name or "", actions)
            known = self._known[what, player][number] = _Described(
                place, description, node
            )
        return known.node, len(known.node.actions)

    def _chance(self, place: int) -> tuple[str, int]:
        tokens = self._tokens
        description = None
        number = tokens.integer("a chance set's number")
        tokens.label()
        if tokens.skip("{"):
            outcomes = []
            probabilities = []
            for outcome in iter(tokens.label, None):
                outcomes.append(outcome)
                probabilities.append(tokens.number("a probability"))
            tokens.expect("}", "after the probabilities")
            description = outcomes, probabilities
        known = self._earlier("chance set", 0, number, place, description)
        if known is None:
            node = self._out.chance(outcomes, self._distribution(probabilities, place))
            known = _Described(place, description, node)
            self._known["chance set", 0][number] = known
        return known.node, len(known.description[0])

    def _distribution(self, probabilities: list[Decimal], place: int) -> list[float]:
        """The probabilities, scaled to sum to 1 if they were only rounded."""
        floats = [float(p) for p in probabilities]
        total = 0.0
        for p in floats:  # In the order in which OpenSpiel adds them.
            total += p
        if min(floats, default=0) < 0:
            self._tokens.fail("a probability is negative", place)
        if abs(total - 1) <= _EXACT and max(floats) <= 1:
            return floats
        if not checks.is_rounded_one(floats, most=0.02):
            self._tokens.fail(f"the probabilities sum to {total:.10g}, not to 1", place)
        return [p / math.fsum(floats) for p in floats]


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """Reading makes millions of objects and no cycles, so collecting wastes time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def read(text: str, path: object, reader: type[Reader] = Reader) -> pyspiel.Game:
    with _uncollected():
        return reader(Tokens(text, path)).read()
