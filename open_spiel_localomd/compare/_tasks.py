"""What a worker does with any task: it runs it alone, and reports what went wrong."""

import contextlib
import random
import threading
import warnings
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from open_spiel_localomd._game import memo
from open_spiel_localomd._game.inspection import requirements
from open_spiel_localomd._game.loading.game_text import GameText
from open_spiel_localomd.compare import _provenance

_one_at_a_time = threading.Lock()  # Runs use the global generators, and are timed.


class Task(Protocol):
    """What a worker is sent: a `Job` or a `Tournament`."""

    @property
    def game(self) -> GameText: ...

    @property
    def key(self) -> str: ...

    @property
    def releases(self) -> tuple[str, ...]: ...

    def perform(self) -> dict[str, Any]: ...


@contextlib.contextmanager
def generators_kept() -> Iterator[None]:
    """So that measuring a run does not change it."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    yield
    random.setstate(python_state)
    np.random.set_state(numpy_state)


def _with_warnings(task: Task) -> dict[str, Any]:
    """The sweep has already warned of the game, so those warnings are left out."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for category in DeprecationWarning, PendingDeprecationWarning, ResourceWarning:
            warnings.simplefilter("ignore", category)
        outcome = task.perform()
        own = [str(each.message) for each in caught]
        caught.clear()
        warnings.simplefilter("always")
        if own:
            requirements.warn_of_limits(task.game.load()[0])
            requirements.warn_of_imperfect_recall()
        usual = {str(each.message) for each in caught}
    unusual = [text for text in dict.fromkeys(own) if text not in usual]
    return {**outcome, "warnings": unusual}


def execute(task: Task) -> dict[str, Any]:
    """The task's result, or {"error": why it failed}."""
    try:
        if not set(task.releases) <= set(_provenance.releases(with_torch=True)):
            raise ValueError(f"The worker has other versions: install {task.releases}.")
        with _one_at_a_time, memo.unchanging():
            return _with_warnings(task)
    except (Exception, SystemExit) as error:
        return failure(error)


def failure(error: BaseException) -> dict[str, Any]:
    return {"error": f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"}
