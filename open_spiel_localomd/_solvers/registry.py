"""The solvers, by the names that checkpoints and both commands use."""

import collections
import dataclasses
from collections.abc import Callable
from typing import Any


@dataclasses.dataclass(frozen=True)
class Entry:
    cls: Any
    make: Callable[..., Any]  # The class itself, or another constructor of it.
    learning_rate: float | None  # The default, around which a comparison tunes.
    samples: bool = True  # Whether it plays episodes, and so has a use for a seed.

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.make(*arguments, **keywords)


# Each solver's own file adds it, and importing the package imports them all.
SOLVERS: dict[str, Entry] = {}
UNLISTED: dict[str, Entry] = {}  # They need a user's code, so no command offers them.
ALL = collections.ChainMap(UNLISTED, SOLVERS)


def name_of(solver: object) -> str:
    """The first name of the class of ours that a solver belongs to."""
    return next(name for name, each in ALL.items() if isinstance(solver, each.cls))
