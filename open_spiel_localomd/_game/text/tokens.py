"""The words of Gambit's two formats, and errors that say where they are."""

import decimal
import math
import re
from decimal import Decimal
from typing import NoReturn

# Sums and fractions are formed at far more digits than a float has.
ARITHMETIC = decimal.Context(50, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])

_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|[^\s{}",]++|[^\s,]', re.DOTALL)
_NUMBER = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d{1,9})?", re.ASCII)
_MOST_PLAYERS = 1000


def unquoted(label: str) -> str:
    """A label as its author meant it."""
    return re.sub(r'\\(["\\])', r"\1", label) if "\\" in label else label


class Tokens:
    """`next` is the token about to be read, or "" at the end. Commas are spaces."""

    def __init__(self, text: str, path: object) -> None:
        self.text = text
        self.path = path
        self.title = ""  # Once the header has been read.
        self._numbers: dict[str, Decimal] = {}
        self.seek(0)

    def seek(self, place: int) -> None:
        """Goes on from a place in the text."""
        self._matches = _TOKEN.finditer(self.text, place)
        self.next = ""
        self.place = place
        self.take()

    def take(self) -> str:
        token = self.next
        match = next(self._matches, None)
        if match is None:
            self.next = ""  # `place` stays at the last token.
        else:
            self.next = match[0]
            self.place = match.start()
        return token

    def line(self, place: int) -> int:
        return self.text.count("\n", 0, place) + 1

    def fail(self, cause: str, place: int | None = None) -> NoReturn:
        line = self.line(self.place if place is None else place)
        raise ValueError(f"{self.path}, line {line}: {cause}.")

    def expected(self, what: str) -> NoReturn:
        if not self.next:
            self.fail(f"the file ends where {what} should be, so it may be truncated")
        if self.next == '"':
            self.fail("a quote is never closed, so the file may be truncated")
        shown = self.next if len(self.next) <= 40 else self.next[:37] + "..."
        self.fail(f"found {shown!r} where {what} should be")

    def skip(self, token: str) -> bool:
        """Reads the token if it is next."""
        return self.next == token and bool(self.take())

    def expect(self, token: str, purpose: str) -> None:
        if not self.skip(token):
            self.expected(f"the {token!r} {purpose}")

    def label(self) -> str | None:
        """What is between the quotes, if a quoted text is next."""
        return self.take()[1:-1] if len(self.next) > 1 and self.next[0] == '"' else None

    def labels(self, what: str) -> list[str]:
        """A list in braces, which must not be empty."""
        self.expect("{", f"before the {what}")
        labels = list(iter(self.label, None))
        if not labels:
            self.expected(f"the first of the {what}, in quotes")
        self.expect("}", f"after the {what}")
        return labels

    def integer(self, what: str) -> int:
        if not (self.next.isascii() and self.next.isdigit() and len(self.next) < 4000):
            self.expected(what)
        return int(self.take())

    def number(self, what: str) -> Decimal:
        """An integer, a decimal or a fraction."""
        value = self._numbers.get(self.next)
        if value is None:
            parts = self.next.split("/")
            if len(parts) > 2 or not all(map(_NUMBER.fullmatch, parts)):
                self.expected(what)
            value = ARITHMETIC.create_decimal(parts[0])
            if len(parts) == 2:
                value = ARITHMETIC.divide(value, ARITHMETIC.create_decimal(parts[1]))
            if not math.isfinite(value):
                self.fail(f"{what} is too large for a float, or is divided by 0")
            if len(self._numbers) < 10_000:
                self._numbers[self.next] = value
        self.take()
        return value

    def payoffs(self, players: int) -> tuple[Decimal, ...]:
        """The numbers up to a closing brace."""
        place = self.place
        payoffs = []
        while not self.skip("}"):
            payoffs.append(self.number("a payoff"))
        if len(payoffs) != players:
            self.fail(
                f"an outcome has {len(payoffs)} payoffs for {players} players: give "
                "one to each, with a point and not a comma before any decimals",
                place,
            )
        return tuple(payoffs)

    def header(self, kind: str, version: str) -> list[str]:
        """Reads up to the end of the players' names, and returns them."""
        self.expect(kind, "that starts this format")
        self.expect(version, "that is the format's version")
        if not (self.skip("R") or self.skip("D")):
            self.expected("the letter R")
        title = self.label()
        if title is None:
            self.expected("the game's title, in quotes")
        self.title = unquoted(title)
        players = self.labels("players' names")
        if len(players) > _MOST_PLAYERS:
            self.fail(f"a game may have at most {_MOST_PLAYERS} players")
        return players

    def finish(self, what: str) -> None:
        if self.next:
            self.fail(f"there is text after the {what}: remove it, or check the counts")
