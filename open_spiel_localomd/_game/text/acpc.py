"""Reads a poker game in the format of the Annual Computer Poker Competition.

All is checked here, since the C code behind `universal_poker` checks only some, and
crashes or hangs on the rest.
"""

import itertools
import re
from typing import Any, NoReturn

import pyspiel

from open_spiel_localomd._runtime.checks import suggestion

_CHIPS = 10**8
UNLIMITED = 2**31 - 1  # The stack that the competition's dealer assumes.
DEFAULT_STACKS = 4  # It assumes that stack for only so many players.
_ROUND_ACTIONS = 64  # The most that the dealer allows in a round.
_MOST_BET_SIZES = 100_000
# Each field's least and greatest value, and what it has one value for.
_FIELDS = {
    "numPlayers": (2, 10, None),
    "numRounds": (1, 4, None),
    "numSuits": (1, 4, None),
    "numRanks": (1, 13, None),
    "numHoleCards": (1, 3, None),
    "blind": (0, _CHIPS, "numPlayers"),
    "stack": (1, UNLIMITED, "numPlayers"),
    "raiseSize": (0, _CHIPS, "numRounds"),
    "firstPlayer": (1, 10, "numRounds"),
    "maxRaises": (0, 255, "numRounds"),
    "numBoardCards": (0, 7, "numRounds"),
}
_DEFAULTS = {"firstPlayer": 1, "maxRaises": 255}  # For the rounds that a file omits.
_ABSTRACTION = "bettingAbstraction"  # OpenSpiel's own addition to the format.
_ABSTRACTIONS = ("fc", "fcpa", "fchpa", "fullgame")
_BOARD = "boardCards"  # Another: the cards of a game that starts in a later round.
_RANKS = "23456789tjqka"
_SUITS = "cdhs"
_BY_LOWER_CASE = {name.lower(): name for name in (*_FIELDS, _ABSTRACTION, _BOARD)}


def _listed(numbers: list[int]) -> str:
    """OpenSpiel's game strings would read a list of one number as a number."""
    return " ".join(map(str, numbers * 2 if len(numbers) == 1 else numbers))


def raises_with_stacks(raises: str, stacks: str) -> str:
    """A value for a limit game's `raiseSize` that also sets its stacks.

    OpenSpiel writes a file for the dealer's reader, and leaves a limit game's stacks
    out of it. The reader then has four unlimited ones, and crashes on a fifth player.
    It still finds a line that comes in with another parameter.
    """
    return f"{raises}\nstack {stacks}"


class _Reader:
    """Holds the values that a file has given so far, and the line of each."""

    def __init__(self, path: object) -> None:
        self._path = path
        self._limit = True  # As in the competition's dealer.
        self._abstraction = "fullgame"  # OpenSpiel's default would be another game.
        self._board: list[str] = []
        self._values: dict[str, list[int]] = {}
        self._lines: dict[str, int] = {}

    def _fail(self, line: int, cause: str) -> NoReturn:
        raise ValueError(f"{self._path}, line {line}: {cause}.")

    def _refuse(self, name: str, cause: str) -> NoReturn:
        self._fail(self._lines[name], f"{name} {cause}")

    def read(self, text: str) -> dict[str, Any]:
        """The parameters of `universal_poker`."""
        uncommented = (line.partition("#")[0] for line in text.lower().split("\n"))
        numbered = enumerate((" ".join(line.split()) for line in uncommented), start=1)
        lines = [(number, words) for number, words in numbered if words] or [(1, "")]
        if lines[0][1] != "gamedef":
            self._fail(
                lines[0][0],
                "an ACPC game must start with a line GAMEDEF. The formats that can be "
                "read are that one, and Gambit's .efg and .nfg",
            )
        for i, (number, words) in enumerate(lines[1:], start=1):
            if words == "end gamedef":
                if lines[i + 1 :]:
                    self._fail(lines[i + 1][0], "there is text after END GAMEDEF")
                self._fit_lists(number)
                self._check_cards()
                self._check_chips()
                return self._parameters()
            if words in ("limit", "nolimit"):
                self._betting(number, words == "limit")
            else:
                self._field(number, words)
        self._fail(
            lines[-1][0], "there is no END GAMEDEF, so the file may be truncated"
        )

    def _betting(self, line: int, limit: bool) -> None:
        if self._lines.setdefault("betting", line) != line and limit != self._limit:
            self._fail(line, "the game is both limit and nolimit: keep one")
        self._limit = limit

    def _field(self, line: int, words: str) -> None:
        key, *values = re.split(r"[\s=]+", words)
        name = _BY_LOWER_CASE.get(key)
        if name is None:
            known = _BY_LOWER_CASE.values()
            near = suggestion(key, known).rstrip("?") or f" Use: {', '.join(known)}"
            self._fail(line, f"{key[:40]!r} is no field.{near}")
        if self._lines.setdefault(name, line) != line:
            self._fail(line, f"{name} is already given on line {self._lines[name]}")
        if name == _ABSTRACTION:
            if len(values) != 1 or values[0] not in _ABSTRACTIONS:
                self._refuse(name, f"takes one of {', '.join(_ABSTRACTIONS)}")
            self._abstraction = values[0]
            return
        if name == _BOARD:
            self._board = re.findall("..?", "".join(values))
            return
        least, most, per = _FIELDS[name]
        if not all(
            re.fullmatch("[0-9]{1,10}", v) and least <= int(v) <= most for v in values
        ):
            self._refuse(name, f"takes whole numbers from {least} to {most}")
        if not values or (per is None and len(values) > 1):
            self._refuse(name, f"needs {'values' if per else 'one value'}")
        self._values[name] = list(map(int, values))

    def _fit_lists(self, end: int) -> None:
        """Gives each list one value for each player or round."""
        values = self._values
        optional = {*_DEFAULTS, "stack" if self._limit else "raiseSize"}
        for name, (_, _, per) in _FIELDS.items():
            if name not in values and name not in optional:
                self._fail(end, f"the game gives no {name}")
            if name in values and per:
                count = values[per][0]
                if name in _DEFAULTS:
                    values[name] += [_DEFAULTS[name]] * count
                if len(values[name]) < count:
                    self._refuse(name, f"needs {count} values, as {per} says")
                del values[name][count:]
        values.setdefault("firstPlayer", [1] * values["numRounds"][0])
        if max(values["firstPlayer"]) > values["numPlayers"][0]:
            self._refuse("firstPlayer", "names no player")

    def _check_cards(self) -> None:
        values = self._values
        board = sum(values["numBoardCards"])
        if board > 7:
            self._refuse("numBoardCards", "may add up to 7 at most")
        dealt = values["numPlayers"][0] * values["numHoleCards"][0] + board
        deck = values["numSuits"][0] * values["numRanks"][0]
        if dealt > deck:
            self._refuse("numRanks", f"gives {deck} cards, and {dealt} are dealt")
        ranks = _RANKS[: values["numRanks"][0]]
        cards = {
            rank + suit for rank in ranks for suit in _SUITS[: values["numSuits"][0]]
        }
        if len(cards & set(self._board)) < len(self._board):
            self._refuse(_BOARD, "takes different cards of the deck, such as 2c3d")
        if len(self._board) not in (0, *itertools.accumulate(values["numBoardCards"])):
            self._refuse(_BOARD, "must have all the board cards of the first rounds")

    def _stacks(self) -> list[int]:
        return self._values.get("stack", [UNLIMITED] * len(self._values["blind"]))

    def _stack_binds(self) -> bool:
        """Whether a player of a limit game can run out of chips before its end."""
        sizes = self._values["raiseSize"]
        blind = max(self._values["blind"])
        raises = self._values.get("maxRaises", [255] * len(sizes))
        possible = (min(count, _ROUND_ACTIONS) for count in raises)
        most = blind + sum(map(int.__mul__, sizes, possible))
        return "stack" in self._values and min(self._stacks()) < max(most, blind + 1)

    def _check_chips(self) -> None:
        blinds = self._values["blind"]
        stacks = self._stacks()
        if not any(blinds):
            self._refuse("blind", "must be at least 1 for someone")
        if any(map(int.__gt__, blinds, stacks)):
            self._refuse("blind", "exceeds a stack")
        if blinds == stacks:
            self._refuse("stack", "leaves nobody a chip after the blinds: raise it")
        if self._limit:
            # The dealer would let a short stack lower the bet by raising.
            if self._stack_binds() and len(set(stacks)) > 1:
                self._refuse(
                    "stack", "must be equal for all where a limit bet can empty it"
                )
        elif max(stacks) > _CHIPS:
            self._refuse("stack", f"may be at most {_CHIPS} in a no-limit game")
        elif max(stacks) > _MOST_BET_SIZES and self._abstraction == "fullgame":
            self._refuse(
                "stack",
                f"gives over {_MOST_BET_SIZES:,} bet sizes at a decision: use larger "
                f"chips, or add a line {_ABSTRACTION} = fcpa",
            )

    def _parameters(self) -> dict[str, Any]:
        parameters: dict[str, Any] = {"betting": "limit" if self._limit else "nolimit"}
        for name, numbers in self._values.items():
            parameters[name] = _listed(numbers) if _FIELDS[name][2] else numbers[0]
        if not self._limit or self._abstraction == "fc":  # A limit bet has one size.
            parameters[_ABSTRACTION] = self._abstraction
        if self._board:
            parameters[_BOARD] = "".join(card.capitalize() for card in self._board)
        is_crowded = len(self._stacks()) > DEFAULT_STACKS
        if self._limit and (self._stack_binds() or is_crowded):
            parameters["raiseSize"] = raises_with_stacks(
                parameters["raiseSize"], _listed(self._stacks())
            )
        return parameters


def read(text: str, path: object) -> pyspiel.Game:
    return pyspiel.load_game("universal_poker", _Reader(path).read(text))
