"""`Features`, and how the keyword `features=` becomes one."""

import functools
import importlib
import json
import pkgutil
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pyspiel

from open_spiel_localomd._features import parts
from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.inspection.tensors import TensorForm

if TYPE_CHECKING:
    from open_spiel_localomd._features.base import Feature

# In the order in which they are applied.
NAMES = tuple(sorted(each.name for each in pkgutil.iter_modules(parts.__path__)))
MEMORY = "memory"


@functools.cache
def part(name: str) -> type["Feature"]:
    """The class that a file of parts/ defines. It needs PyTorch."""
    from open_spiel_localomd._features.base import Feature

    module = importlib.import_module(f"{parts.__name__}.{name}")
    (found,) = (c for c in Feature.__subclasses__() if c.__module__ == module.__name__)
    return found


class Features(dict[str, Any]):
    """What a network is told beyond the tensor: each part's settings, by its name.

    It is a dict of plain lists and numbers, so it can be compared, edited, or written
    by hand for `DeepLocalOMDSolver(features=...)`. `print` gives a summary.
    """

    def __str__(self) -> str:
        told = (f"{name} ({part(name).describe(**self[name])})" for name in self)
        return "; ".join(told) or "plain (the tensor alone)"


def checked(keyword: str, given: Any) -> Any:
    """ "auto", or a record in which None stands for settings that are to be found."""
    if isinstance(given, str):
        if given == "auto":
            return given
        given = [] if given == "plain" else [each.strip() for each in given.split(",")]
    if not isinstance(given, Iterable):
        raise TypeError(
            f"{keyword} must be 'auto', 'plain', some names or a record such as "
            f"policy.features, not {given!r}."
        )
    record = dict(given) if isinstance(given, Mapping) else dict.fromkeys(given)
    for name, settings in record.items():
        if name not in NAMES:
            raise ValueError(
                f"There is no feature {name!r}: give {keyword} as 'auto', 'plain' or "
                f"some of {', '.join(NAMES)}."
            )
        if not isinstance(settings, Mapping | None):
            raise TypeError(f"{keyword}[{name!r}] must be a dict, not {settings!r}.")
    return json.loads(json.dumps(record, sort_keys=True, default=_as_plain))


def _as_plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else list(value)


def chosen(
    wanted: Any, game: pyspiel.Game, form: TensorForm, is_self_play: bool
) -> Features:
    """The record for a `checked` keyword."""
    if wanted == "auto":
        names = [n for n in NAMES if part(n).is_default(game, is_self_play)]
        found = {name: part(name).find(game, form) for name in names}
        return Features({n: each for n, each in found.items() if each is not None})
    record = Features(wanted | ({MEMORY: {}} if form.is_recurrent else {}))
    for name in record:
        if record[name] is None:
            record[name] = part(name).find(game, form)
        if record[name] is None:
            raise ValueError(
                f"Play shows no use for {name} in {kinds.name_of(game)}: leave it out "
                "of features, or write its settings by hand."
            )
    return record


def agree(wanted: Mapping[str, Any], record: Features) -> bool:
    """Whether a `checked` keyword could have given this record."""
    return wanted.keys() | {MEMORY} == record.keys() | {MEMORY} and all(
        name in record and wanted[name] in (None, record[name]) for name in wanted
    )
