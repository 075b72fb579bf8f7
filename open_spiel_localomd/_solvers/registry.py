"""The solvers, by the names that checkpoints and both commands use."""

import collections
import dataclasses
from collections.abc import Callable
from typing import Any


@dataclasses.dataclass(frozen=True)
class Entry:
    make: Callable[..., Any]  # A solver's class, or another constructor of one.
    learning_rate: float | None = None  # The default, around which a comparison tunes.

    @property
    def cls(self) -> Any:
        return getattr(self.make, "func", getattr(self.make, "__self__", self.make))

    @property
    def preset(self) -> dict[str, Any]:
        """The keywords that the name sets."""
        return getattr(self.make, "keywords", {})

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.make(*arguments, **keywords)


# Each solver's own file adds it, and importing the package imports them all.
SOLVERS: dict[str, Entry] = {}
UNLISTED: dict[str, Entry] = {}  # They need a user's code, so no command offers them.
ALL = collections.ChainMap(UNLISTED, SOLVERS)


def name_of(solver: object) -> str:
    """The first name of the class of ours that a solver belongs to."""
    return next(name for name, each in ALL.items() if isinstance(solver, each.cls))


def versions() -> dict[str, int]:
    """That of each solver's checkpoint."""
    return {name: each.cls._VERSION for name, each in ALL.items()}
