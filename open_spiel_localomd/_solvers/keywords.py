"""Declares a keyword. Its signature, docs, check, flag and stored form follow."""

import copy
import dataclasses
import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, Literal

from open_spiel_localomd._game.drivers.choice import DRIVERS
from open_spiel_localomd._game.flat.tree import MAX_NODES
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.base import BasePolicy
from open_spiel_localomd._runtime import checks, memory


@dataclasses.dataclass(frozen=True)
class Keyword:
    """A constructor's keyword: all that is said of it anywhere in the code."""

    kind: type | None  # The type of its flag, if it has one.
    help: str
    choices: tuple[Any, ...] = ()
    check: Callable[[str, Any], Any] | None = None  # Without `choices`.
    default: Any = None  # None leaves the choice to the solver.
    # What else it may be. A checkpoint holds a policy as a table, and no function.
    takes: Literal["policy", "function", None] = None
    # The values that need the whole tree, each with a remedy.
    needs_tree: Mapping[Any, str] = dataclasses.field(default_factory=dict)
    adjustable: bool = False  # Whether it may be changed when a checkpoint is loaded.

    @property
    def described(self) -> str:
        choices = [choice or "none" for choice in self.choices]
        choices += [f"a {self.takes}"] * bool(self.takes)
        return self.help + (f" One of: {', '.join(choices)}." if self.choices else "")

    def checked(self, name: str, value: Any) -> Any:
        if value is None and self.default is None and self.check is not checks.seed:
            return None
        if self.takes == "policy" and reading.is_policy(value):
            if reading.is_uniform(value):
                return "uniform"
            # A live view would not stay fixed, and its copy is a snapshot.
            return copy.copy(value) if isinstance(value, BasePolicy) else value
        if self.takes == "function" and callable(value):
            return value
        if self.check is not None:
            return self.check(name, value)
        also = {"policy": "an OpenSpiel policy", "function": "a function", None: ""}
        hint = " (η is learning_rate)" if name == "rate" else ""
        return checks.choice(name, value, self.choices, also[self.takes] + hint)


def count(help: str, most: float = float("inf"), **rest: Any) -> Keyword:
    check = functools.partial(checks.integer, least=1, most=most)
    return Keyword(int, help, check=check, **rest)


def switch(help: str, **rest: Any) -> Keyword:
    return Keyword(bool, help, check=checks.switch, **rest)


COMMON = {
    "seed": Keyword(
        int, "By default it is drawn from NumPy's global generator.", check=checks.seed
    ),
    "driver": Keyword(
        str,
        "Who calls the game. auto is native wherever that can run. It changes the "
        "speed and never the result.",
        DRIVERS,
        default="auto",
        adjustable=True,
    ),
    "max_nodes": count("The most histories that a tree may hold.", default=MAX_NODES),
    "memory_limit": count(
        "The bytes that the solver may hold. By default 4 GiB, or a third of what the "
        "process may have if that is less.",
        adjustable=True,
    ),
}
THREADS = count("How many threads to train on.", 256, default=1, adjustable=True)

# The keywords of OpenSpiel's solvers, and where the nearest of ours are.
_EXPLORING = "LocalOMDSolver explores by sampling=, and a network by exploration="
_AVERAGING = "LocalOMDSolver weighs the rounds by weighted_average="
_FOREIGN = {
    "epsilon": _EXPLORING,
    "_expl": _EXPLORING,  # Where OpenSpiel's Python solver keeps it.
    "avg_type": _AVERAGING,
    "average_type": _AVERAGING,
}


def refuse_foreign(cls: Any, given: Mapping[str, Any]) -> None:
    for name, ours in _FOREIGN.items():
        if given.get(name) is not None:
            raise TypeError(f"{cls.__name__} has no {name}: leave {name} out. {ours}.")


def _documented(declared: Mapping[str, Keyword]) -> str:
    lines = (
        textwrap.fill(f"{name}: {each.described}", 80, subsequent_indent="    ")
        for name, each in declared.items()
    )
    return "\n\nArgs:\n" + textwrap.indent("\n".join(lines), "    ")


def declare(cls: Any) -> None:
    """Gives a solver class the constructor and the docs of its `_KEYWORDS`."""
    positional = cls._POSITIONAL

    def construct(self: Any, game: Any, *arguments: Any, **given: Any) -> None:
        if len(arguments) > len(positional):  # As for OpenSpiel's solvers.
            raise TypeError(
                f"{cls.__name__} does not take {arguments[len(positional)]!r} by "
                "position: name it, as in seed=0. An epsilon or a kind of average is "
                "to be left out."
            )
        self._build(
            game, dict(**dict(zip(positional, arguments, strict=False)), **given)
        )

    kind = inspect.Parameter
    either, by_name = kind.POSITIONAL_OR_KEYWORD, kind.KEYWORD_ONLY
    parameters = [kind("self", either), kind("game", either)]
    for name in dict.fromkeys([*positional, *cls._KEYWORDS]):
        way = either if name in positional else by_name
        parameters.append(kind(name, way, default=cls._KEYWORDS[name].default))
    construct.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    construct.__name__, construct.__qualname__ = "__init__", f"{cls.__name__}.__init__"
    cls.__init__ = construct
    cls.__doc__ = inspect.cleandoc(cls.__doc__ or "") + _documented(cls._KEYWORDS)


class Unassignable:
    """Stands on a solver's class under a keyword's name, so that assigning it raises.

    Python would take the assignment, and training would ignore it.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, solver: Any, owner: type) -> Any:
        if solver is None:
            return self
        if self._name in vars(solver):
            return vars(solver)[self._name]
        if self._name in vars(solver).get("_settings", ()):
            return solver._settings[self._name]
        raise AttributeError(
            f"{owner.__name__} has no attribute {self._name!r}: solver.settings has "
            "its keywords."
        )

    def __set__(self, solver: Any, value: Any) -> None:
        kind = type(solver)
        if not kind.__module__.startswith(__package__):  # A user's subclass may use it.
            vars(solver)[self._name] = value
            return
        refuse_foreign(kind, {self._name: value})
        raise AttributeError(
            f"A solver's {self._name} cannot be changed once it is made: pass "
            f"{self._name}= to {kind.__name__}."
        )


def checked(cls: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """All of a solver class's keywords, in their normal form."""
    refuse_foreign(cls, given)
    for name in given.keys() - cls._KEYWORDS.keys() - _FOREIGN.keys():
        raise TypeError(
            f"{cls.__name__} got an unexpected keyword argument {name!r}."
            + checks.suggestion(name, cls._KEYWORDS)
        )
    settings = {
        name: each.checked(name, given.get(name, each.default))
        for name, each in cls._KEYWORDS.items()
    }
    settings["memory_limit"] = settings["memory_limit"] or memory.default_limit()
    return settings
