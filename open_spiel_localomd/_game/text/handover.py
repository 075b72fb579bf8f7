"""Hands a game to OpenSpiel as EFG text that its parser cannot misread.

That parser takes payoffs at leaves only, knows actions by their labels and sets by
their names as well as their numbers, and needs those numbers to have no gaps. Whatever
it would have read rightly is left as it is, because users' checkpoints and policies
hold the action ids and the strings that follow from it.
"""

import concurrent.futures
import functools
import math
import operator
import pickle
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal

import pyspiel

from open_spiel_localomd._game import labels
from open_spiel_localomd._game.text.tokens import Tokens, unquoted

MOST_TEXT = 2**30  # Characters, with each set and outcome written out at every node.
_FRAME_BYTES = 2048  # The parser recurses, once for each level.
_SHALLOW = 200
# In OpenSpiel a move takes time in proportion to the node's actions and to its depth.
_MOST_ACTIONS = 100_000
_MOST_DEPTH = 50_000
_stack_lock = threading.Lock()


def _plain(label: str) -> str:
    return label.replace('\\"', "'")


def _distinct(names: Sequence[str]) -> list[str]:
    plain = [_plain(name) for name in names]
    if len(set(plain)) == len(plain):
        return plain
    return [f"{name}#{position}" for position, name in enumerate(plain, start=1)]


@functools.lru_cache(1024)
def _quoted(actions: tuple[str, ...]) -> str:
    return "".join(f'"{action}" ' for action in _distinct(actions))


def _floats(numbers: Iterable[Decimal | float | str]) -> list[str]:
    return [repr(float(number) + 0.0) for number in numbers]


def leaf_line(name: str, payoffs: Iterable[Decimal | str]) -> str:
    """For finite payoffs, and a name with no quote in it."""
    return f't "" 1 "{name}" {{ {" ".join(_floats(payoffs))} }}\n'


def name_in(leaf: str) -> str:
    """That of a `leaf_line`."""
    return leaf.split('"')[3]


class Decision:
    """An information set. Its `line` is known once all sets have been met."""

    __slots__ = ("actions", "line", "name", "number")

    def __init__(self, number: int, name: str, actions: tuple[str, ...]) -> None:
        self.number = number
        self.name = name
        self.actions = actions
        self.line = ""


class _SetNames(Mapping[tuple[int, str], labels.SetLabels]):
    """The file's own names, from each player's sets in order.

    They stay packed until asked for, since their objects would pin the reader's memory.
    """

    def __init__(self, sets: list[list[Decision]]) -> None:
        fields = [operator.attrgetter(name) for name in ("number", "name", "actions")]
        self._packed = pickle.dumps([[[*map(f, own)] for f in fields] for own in sets])

    @functools.cached_property
    def _sets(self) -> list[list[tuple[int, str, tuple[str, ...]]]]:
        return [list(zip(*own, strict=True)) for own in pickle.loads(self._packed)]

    def __getitem__(self, key: tuple[int, str]) -> labels.SetLabels:
        number, name, actions = self._sets[key[0]][int(key[1].split("-")[2]) - 1]
        own = [unquoted(a) or f"#{i}" for i, a in enumerate(actions, start=1)]
        return labels.SetLabels(unquoted(name) or f"set {number}", own)

    def __iter__(self) -> Iterator[tuple[int, str]]:
        for p, sets in enumerate(self._sets):
            for count, (_, name, _) in enumerate(sets, start=1):
                yield p, f"{p}-{p}-{count}-{_plain(name)}"

    def __len__(self) -> int:
        return sum(map(len, self._sets))


class Handover:
    """Takes the nodes in prefix order."""

    def __init__(self, tokens: Tokens, players: list[str]) -> None:
        self._tokens = tokens
        self._players = players
        self._nodes: list[str | Decision] = []
        self._sets: list[list[Decision]] = [[] for _ in players]
        self.add = self._nodes.append
        self.depth = 0
        self._widest = 0
        self.misread: str | None = None  # What OpenSpiel alone would have got wrong.

    def decision(
        self, player: int, number: int, name: str, actions: Sequence[str]
    ) -> Decision:
        new = Decision(number, name, tuple(actions))
        self._widest = max(self._widest, len(actions))
        self._sets[player].append(new)
        return new

    def chance(self, outcomes: Sequence[str], probabilities: Sequence[float]) -> str:
        self._widest = max(self._widest, len(outcomes))
        if len(set(outcomes)) < len(outcomes):
            self.misread = "a chance node has two outcomes with one label"
        pairs = zip(_distinct(outcomes), _floats(probabilities), strict=True)
        return 'c "" 1 "" { ' + "".join(f'"{n}" {p} ' for n, p in pairs) + "} 0\n"

    def leaf(self, name: str, payoffs: Sequence[Decimal]) -> str:
        if not all(map(math.isfinite, payoffs)):
            self._tokens.fail(
                "the payoffs along a path add up to more than a float holds"
            )
        return leaf_line(_plain(name), payoffs)

    def _text(self) -> str:
        for p, sets in enumerate(self._sets, start=1):
            sets.sort(key=operator.attrgetter("number"))
            for count, each in enumerate(sets, start=1):
                name = _plain(each.name)
                actions = _quoted(each.actions)
                each.line = f'p "" {p} {count} "{name}" {{ {actions}}} 0\n'
        lines = [n if isinstance(n, str) else n.line for n in self._nodes]
        if sum(map(len, lines)) > MOST_TEXT:
            raise ValueError(
                f"{self._tokens.path} is too large: written out, its tree would "
                f"take more than {MOST_TEXT:,} characters. Shorten its labels."
            )
        players = "".join(f'"{p}" ' for p in range(len(self._players)))
        return "".join([f'EFG 2 R "" {{ {players}}}\n', *lines])

    def _excess(self) -> str | None:
        if self._widest <= _MOST_ACTIONS and self.depth - 1 <= _MOST_DEPTH:
            return None
        return (
            f"{self._tokens.path} is past the limit of {_MOST_ACTIONS:,} actions at a "
            f"node or of {_MOST_DEPTH:,} moves in an episode, with {self._widest:,} "
            f"and {self.depth - 1:,}: split a wide choice into several moves, or "
            "shorten the game."
        )

    def game(self) -> pyspiel.Game:
        text = self._text()
        sets = _SetNames(self._sets)
        del self._nodes[:], self._sets[:]  # OpenSpiel's tree needs the memory.
        game = _load(text, self.depth)
        names = [unquoted(name) for name in self._players]
        faults = self.misread, self._excess()
        labels.attach(game, labels.Labels(self._tokens.title, names, sets, *faults))
        return game


def _load(text: str, depth: int) -> pyspiel.Game:
    """Loads a deep tree in a thread whose stack can take it."""
    if depth < _SHALLOW:
        return pyspiel.load_efg_game(text)
    with concurrent.futures.ThreadPoolExecutor(1) as thread, _stack_lock:
        usual = threading.stack_size((depth * _FRAME_BYTES >> 20) + 8 << 20)
        try:
            loading = thread.submit(pyspiel.load_efg_game, text)
        except RuntimeError as error:  # There is no room for such a stack.
            raise MemoryError from error
        finally:
            threading.stack_size(usual)
    return loading.result()
