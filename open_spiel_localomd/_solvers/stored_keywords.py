"""A checkpoint's keywords, and a new solver that has them."""

from collections.abc import Mapping
from typing import Any

from open_spiel_localomd._runtime import checks, memory
from open_spiel_localomd._solvers.keywords import COMMON
from open_spiel_localomd._storage import files
from open_spiel_localomd._storage.checkpoint import CODE, Checkpoint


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
