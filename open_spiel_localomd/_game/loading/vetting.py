"""Decides whether a game may be loaded on a file's word alone.

OpenSpiel trusts a game's parameters: some name a file to read, and others make it
crash, hang or fill the memory. Run as a script, this file tries a game, so that only
a child process can come to harm. It then imports nothing of the package, to be quick.
"""

import contextlib
import functools
import json
import random
import re
import sys
from typing import Any

import pyspiel

# A parameter with one of these words in its name, and a value that is no number.
_PATH = re.compile(
    r"\b((?:\w*_)?(?:file|filename|path|root|dir|directory|folder)s?(?:_\w*)?)"
    r"\s*=(?!\s*(?:-?\d*(?:\.\d+)?|True|False)\s*(?:[,)]|$))"
)
_CPU_SECONDS = 8
_BYTES = 2**30
_STEPS = 300


def objection(string: str, parameters: dict[str, Any]) -> str | None:
    """Why the game of this string or these parameters must not be loaded, if so."""
    for text in (string, *_assignments(parameters)):
        named = _PATH.search(text)
        if named:
            return f"would open the path in its parameter {named[1]}"
    name = parameters.get("name")
    if string == f"{name}()" and _are_defaults(parameters):
        return None
    return _trial(json.dumps([string, parameters]))


def _assignments(parameters: dict[str, Any]) -> list[str]:
    """Each text among the parameters, at any depth, as `name=text`."""
    found = []
    waiting = [parameters]
    while waiting:
        for name, value in waiting.pop().items():
            if isinstance(value, dict):
                waiting.append(value)
            elif isinstance(value, str) and value:
                found += [f"{name}=text", value]
    return found


def _are_defaults(parameters: dict[str, Any]) -> bool:
    for kind in pyspiel.registered_games():
        if kind.short_name == parameters.get("name"):
            defaults = {**kind.parameter_specification, "name": kind.short_name}
            return all(defaults.get(k) == value for k, value in parameters.items())
    return False


@functools.lru_cache(maxsize=64)
def _trial(request: str) -> str | None:
    from open_spiel_localomd._runtime import trials

    try:
        trials.run_script(__file__, *json.loads(request))
    except trials.TrialError as error:
        return f"crashed, hung or ran out of memory in a trial ({error})"
    return None


def _limit_this_process() -> None:
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (_CPU_SECONDS, _CPU_SECONDS))
        with open("/proc/self/statm", encoding="ascii") as sizes:
            used = int(sizes.read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + _BYTES, used + _BYTES))


def _play(game: pyspiel.Game) -> None:
    state = game.new_initial_state()
    rng = random.Random(0)
    for _ in range(_STEPS):
        if state.is_terminal():
            return
        if state.is_chance_node():
            actions, probabilities = zip(*state.chance_outcomes(), strict=True)
            state.apply_action(rng.choices(actions, probabilities)[0])
        else:
            state.apply_action(rng.choice(state.legal_actions()))


def _try(string: str, parameters: dict[str, Any]) -> None:
    """An ordinary error does no harm: the parent will meet it too."""
    if re.search(r"\b(python|mfg)_", string):
        import open_spiel.python.games  # noqa: F401
    _limit_this_process()
    name = parameters.pop("name", "")
    played = []  # The string and the parameters usually give the same game.
    for arguments in ([string], [name, parameters]):
        with contextlib.suppress(RuntimeError, LookupError, ValueError, TypeError):
            game = pyspiel.load_game(*arguments)
            description = str(game), game.get_parameters()
            if description not in played:
                played.append(description)
                _play(game)


if __name__ == "__main__":
    _try(*json.loads(sys.argv[1]))
