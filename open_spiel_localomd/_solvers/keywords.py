"""Declares a solver's keyword. Its check, its flag and its stored form follow."""

import copy
import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from open_spiel_localomd._game.drivers.choice import DRIVERS
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.base import BasePolicy
from open_spiel_localomd._runtime import checks, memory
from open_spiel_localomd._storage import files
from open_spiel_localomd._storage.checkpoint import CODE, Checkpoint


@dataclasses.dataclass(frozen=True)
class Keyword:
    """A constructor's keyword: its check, its flag and its place in checkpoints."""

    kind: type | None  # The type of its flag, if it has one.
    help: str
    choices: tuple[Any, ...] = ()
    check: Callable[[str, Any], Any] | None = None  # Without `choices`.
    optional: bool = False  # Whether None leaves the choice to the solver.
    # What else it may be. A checkpoint holds a policy as a table, and no function.
    takes: Literal["policy", "function", None] = None
    # The values that need the whole tree, each with a remedy.
    needs_tree: Mapping[Any, str] = dataclasses.field(default_factory=dict)
    adjustable: bool = False  # Whether it may be changed when a checkpoint is loaded.

    def checked(self, name: str, value: Any) -> Any:
        if value is None and self.optional:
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
    return Keyword(bool, help, check=checks.switch, optional=True, **rest)


COMMON = {
    "seed": Keyword(int, "The random seed.", check=checks.seed),
    "driver": Keyword(str, "Who calls the game.", DRIVERS, adjustable=True),
    "max_nodes": count("The most histories that may be held in a tree."),
    "memory_limit": count(
        "The bytes that the solver may hold.", optional=True, adjustable=True
    ),
}
THREADS = count("How many threads to train on.", 256, adjustable=True)

# What to use in the place of the keywords of OpenSpiel's solvers.
_FOREIGN = {
    "epsilon": "it explores with a sampling policy: leave epsilon out, or choose that "
    "policy with LocalOMDSolver's sampling=",
    "avg_type": "its average is always the exact one: leave avg_type out, or weigh "
    "the rounds with LocalOMDSolver's weighted_average=",
}
_FOREIGN["average_type"] = _FOREIGN["avg_type"].replace("avg_type", "average_type")
_FOREIGN["_expl"] = _FOREIGN["epsilon"]  # Where OpenSpiel's Python solver keeps it.


def refuse_foreign(solver: str, given: Mapping[str, Any]) -> None:
    for name, reason in _FOREIGN.items():
        if given.get(name) is not None:
            raise TypeError(f"{solver} has no {name}, because {reason}.")


def refuse_positional(solver: type, arguments: Sequence[Any]) -> None:
    """OpenSpiel's solvers take an epsilon or a kind of average after the game."""
    parameters = inspect.signature(solver.__init__).parameters.values()  # type: ignore[misc]
    places = sum(each.kind == each.POSITIONAL_OR_KEYWORD for each in parameters) - 1
    if len(arguments) > places:
        raise TypeError(
            f"{solver.__name__} does not take {arguments[places]!r} by position: name "
            "it, as in seed=0. An epsilon or a kind of average is to be left out."
        )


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
        raise AttributeError(
            f"{owner.__name__} has no attribute {self._name!r}: solver.settings has "
            "its keywords."
        )

    def __set__(self, solver: Any, value: Any) -> None:
        kind = type(solver)
        if not kind.__module__.startswith(__package__):  # A user's subclass may use it.
            vars(solver)[self._name] = value
            return
        refuse_foreign(kind.__name__, {self._name: value})
        raise AttributeError(
            f"A solver's {self._name} cannot be changed once it is made: pass "
            f"{self._name}= to {kind.__name__}."
        )


def checked(
    declared: Mapping[str, Keyword], given: Mapping[str, Any]
) -> dict[str, Any]:
    """The keywords in their normal form."""
    settings = {n: declared[n].checked(n, v) for n, v in given.items() if n in declared}
    settings["memory_limit"] = settings["memory_limit"] or memory.default_limit()
    return settings


def _code_keywords(stored: Checkpoint) -> set[str]:
    settings = stored.header["settings"]
    return {name for name, value in settings.items() if value == CODE}


def check_code_is_given(stored: Checkpoint, given: Mapping[str, Any]) -> None:
    missing = sorted(name for name in _code_keywords(stored) if given.get(name) is None)
    if missing:
        raise ValueError(
            f"{stored.path} was trained with your own {missing[0]}, which is code and "
            f"is not stored: pass it again, as load(path, {missing[0]}=...)."
        )


def merged(stored: Checkpoint, given: Mapping[str, Any], cls: Any) -> dict[str, Any]:
    """A checkpoint's keywords, with those that the user has given again."""
    check_code_is_given(stored, given)
    settings = stored.header["settings"]
    wanted = _code_keywords(stored)
    free = wanted | {name for name, each in cls._KEYWORDS.items() if each.adjustable}
    for name in sorted(set(given) - free):
        if name not in settings or settings[name] != given[name]:
            raise ValueError(
                f"A run's {name} cannot be changed when loading {stored.path}: leave "
                f"out {name}=."
            )
    return {**settings, **given}


def rebuilt(
    make: Any, stored: Checkpoint, settings: Mapping[str, Any], given: Mapping[str, Any]
) -> Any:
    """A new solver with a checkpoint's settings, which must open whatever it holds."""
    try:
        limit = COMMON["memory_limit"].checked(
            "memory_limit", settings.get("memory_limit")
        )
        with checks.no_warnings():
            solver = make(stored.game, **{**settings, "memory_limit": 2**62})
    except (TypeError, ValueError) as error:
        if given:  # The fault may well be in what the user has just passed.
            raise
        raise files.damaged(stored.path, f"bad settings: {error}") from error
    solver.memory_limit = limit or memory.default_limit()
    return solver
