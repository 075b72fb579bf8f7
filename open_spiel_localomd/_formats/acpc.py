"""Reads a poker game in the format of the Annual Computer Poker Competition.

All is checked here, since the C code behind `universal_poker` checks only some.
"""

import re
from typing import Any, NoReturn

import pyspiel

from open_spiel_localomd._checks import suggestion

_CHIPS = 10**8
# Each field's least and greatest value, and what it has one value for.
_FIELDS = {
    "numPlayers": (2, 10, None),
    "numRounds": (1, 4, None),
    "numSuits": (1, 4, None),
    "numRanks": (1, 13, None),
    "numHoleCards": (1, 3, None),
    "blind": (0, _CHIPS, "numPlayers"),
    "stack": (1, _CHIPS, "numPlayers"),
    "raiseSize": (0, _CHIPS, "numRounds"),
    "firstPlayer": (1, 10, "numRounds"),
    "maxRaises": (0, 255, "numRounds"),
    "numBoardCards": (0, 7, "numRounds"),
}
_BY_LOWER_CASE = {name.lower(): name for name in _FIELDS}


class _Reader:
    def __init__(self, path: object) -> None:
        self._path, self._betting = path, "limit"  # As in the competition's dealer.
        self._values: dict[str, list[int]] = {}
        self._lines: dict[str, int] = {}

    def _fail(self, line: int, cause: str) -> NoReturn:
        raise ValueError(f"{self._path}, line {line}: {cause}.")

    def read(self, text: str) -> dict[str, Any]:
        """The parameters of `universal_poker`."""
        lines = [
            (number, words)
            for number, line in enumerate(text.split("\n"), start=1)
            if (words := " ".join(line.partition("#")[0].lower().split()))
        ] or [(1, "")]
        if lines[0][1] != "gamedef":
            self._fail(lines[0][0], "an ACPC game must start with a line GAMEDEF")
        for i, (number, words) in enumerate(lines[1:], start=1):
            if words == "end gamedef":
                if lines[i + 1 :]:
                    self._fail(lines[i + 1][0], "there is text after END GAMEDEF")
                return self._parameters(number)
            if words in ("limit", "nolimit"):
                self._betting = words
            else:
                self._field(number, words)
        self._fail(
            lines[-1][0], "there is no END GAMEDEF, so the file may be truncated"
        )

    def _field(self, line: int, words: str) -> None:
        key, *values = re.split(r"[\s=]+", words)
        if (name := _BY_LOWER_CASE.get(key)) is None:
            near = suggestion(key, _FIELDS).rstrip("?") or f" Use: {', '.join(_FIELDS)}"
            self._fail(line, f"{key[:40]!r} is no field.{near}")
        least, most, per = _FIELDS[name]
        if not all(
            re.fullmatch("[0-9]{1,9}", v) and least <= int(v) <= most for v in values
        ):
            self._fail(line, f"{name} takes whole numbers from {least} to {most}")
        if not values or (per is None and len(values) > 1):
            self._fail(line, f"{name} needs {'values' if per else 'one value'}")
        if name in self._values:
            self._fail(line, f"{name} is already given on line {self._lines[name]}")
        self._values[name], self._lines[name] = list(map(int, values)), line

    def _parameters(self, end: int) -> dict[str, Any]:
        values, limit = self._values, self._betting == "limit"
        optional = {"firstPlayer", "maxRaises", "stack" if limit else "raiseSize"}
        for name, (_, _, per) in _FIELDS.items():
            if name not in values and name not in optional:
                self._fail(end, f"the game gives no {name}")
            if name in values and per:
                if len(values[name]) < (count := values[per][0]):
                    self._fail(
                        self._lines[name], f"{name} needs {count} values, as {per} says"
                    )
                del values[name][count:]
        players, rounds = values["numPlayers"][0], values["numRounds"][0]
        values.setdefault("firstPlayer", [1] * rounds)
        stacks = values.get("stack", [_CHIPS] * players)
        board = sum(values["numBoardCards"])
        dealt = players * values["numHoleCards"][0] + board
        deck = values["numSuits"][0] * values["numRanks"][0]
        faults = {
            "firstPlayer": max(values["firstPlayer"]) > players and "names no player",
            "blind": (not any(values["blind"]) and "must be at least 1 for someone")
            or (any(map(int.__gt__, values["blind"], stacks)) and "exceeds a stack"),
            "numBoardCards": board > 7 and "may add up to 7 at most",
            "numRanks": dealt > deck and f"gives {deck} cards, and {dealt} are dealt",
        }
        for name, fault in faults.items():
            if fault:
                self._fail(self._lines[name], f"{name} {fault}")
        parameters: dict[str, Any] = {"betting": self._betting}
        for name, numbers in values.items():
            # OpenSpiel's game strings would read a list of one number as a number.
            listed = numbers * 2 if len(numbers) == 1 else numbers
            parameters[name] = (
                " ".join(map(str, listed)) if _FIELDS[name][2] else numbers[0]
            )
        # OpenSpiel's own default would be fold, call, pot and all-in: another game.
        return parameters | ({} if limit else {"bettingAbstraction": "fullgame"})


def read(text: str, path: object) -> pyspiel.Game:
    return pyspiel.load_game("universal_poker", _Reader(path).read(text))
