"""Checks a comparison's games and solvers, and lists the runs to be made."""

import dataclasses
import os
from collections.abc import Iterable, Iterator, Mapping
from math import inf
from typing import Any

import pyspiel

from open_spiel_localomd._game.inspection import requirements
from open_spiel_localomd._game.loading import identity, user_modules
from open_spiel_localomd._game.loading.game_text import GameText
from open_spiel_localomd._game.loading.user_modules import UserModule
from open_spiel_localomd._game.text.strings import load_string
from open_spiel_localomd._runtime import checks
from open_spiel_localomd.compare import _csv, _provenance
from open_spiel_localomd.compare._entrants import (
    UNTRAINED,
    Entrant,
    check_installed,
    entrant_for,
    kind_of,
    needs_torch,
)
from open_spiel_localomd.compare._games import examined, walked
from open_spiel_localomd.compare._job import Job, Measure, is_affordable
from open_spiel_localomd.compare._points import Point
from open_spiel_localomd.compare._settings import Settings


def _listed(name: str, values: Any) -> list[Any]:
    single = isinstance(values, str | os.PathLike | Entrant | pyspiel.Game)
    listed = [values] if single else list(values)
    if not listed:
        raise ValueError(f"There are no {name} to compare: name at least one.")
    return listed


def _check_distinct(name: str, labels: Iterable[str]) -> None:
    seen = set()
    for label in labels:
        if label in seen:
            raise ValueError(f"{label!r} is among the {name} twice: name each once.")
        seen.add(label)


def _source(game: Any, modules: tuple[UserModule, ...], max_nodes: int) -> GameText:
    """Checks a game here, once, and puts it in the form that workers load."""
    if isinstance(game, pyspiel.Game):
        try:
            same = identity.recognise(identity.describe(game), load_string(str(game)))
        except ValueError:
            same = False
        if not same:
            raise ValueError(
                f"Workers cannot rebuild {game} from its name: pass a game string, or "
                "the path of a game file."
            )
        game = str(game)
    source = dataclasses.replace(GameText.named(game), modules=modules)
    loaded, was_converted = source.load()
    if was_converted:
        checks.warn(f"{source.label} has simultaneous moves: converted to turn-based.")
    source = examined(source, loaded, max_nodes)
    tree = walked(source, max_nodes)[1]
    requirements.warn_of_limits(loaded)
    if tree is not None and tree.infosets.num_twins:
        checks.warn(f"{source.label} has imperfect recall: NashConv is an upper bound.")
    return source


def sources(games: Any, imports: Any, max_nodes: int) -> list[GameText]:
    modules = user_modules.imported(_listed("imports", imports) if imports else ())
    found = [_source(game, modules, max_nodes) for game in _listed("games", games)]
    _check_distinct("games", (source.label for source in found))
    return found


def entrants(solvers: Any) -> list[Entrant]:
    found = [entrant_for(solver) for solver in _listed("solvers", solvers)]
    for entrant in found:
        check_installed(entrant)
    _check_distinct("solvers", (entrant.name for entrant in found))
    return found


def measures(given: Any) -> tuple[Measure, ...]:
    if not isinstance(given, Mapping) or not all(
        isinstance(name, str) and callable(each) for name, each in given.items()
    ):
        raise TypeError("measures must be {name: function of the solver}.")
    for name in given:
        if _csv.column_of(name) in ("", *Point._fields):
            raise ValueError(f"The results cannot have a measure {name!r}: rename it.")
    return tuple(Measure(n, f, _provenance.signature(f)) for n, f in given.items())


def has_seed(entrant: Entrant) -> bool:
    return kind_of(entrant) != "full" and entrant is not UNTRAINED


def jobs(
    source: GameText,
    entrants: list[Entrant],
    settings: Settings,
    measures: tuple[Measure, ...],
) -> Iterator[Job]:
    """A game's runs at seed 0."""
    episodes = settings.episodes or inf
    max_nodes = settings.max_nodes
    is_huge = walked(source, max_nodes)[1] is None
    bounding = settings.exploit_episodes if is_huge else None
    if is_huge:
        entrants = [*entrants, UNTRAINED]
        _check_distinct("solvers, with uniform play,", (e.name for e in entrants))
    for entrant in entrants:
        trains = entrant is not UNTRAINED
        job = Job(
            game=source,
            entrant=entrant,
            code=_provenance.signature(entrant.make),
            seed=0,
            learning_rate=entrant.learning_rate,
            episodes=episodes if trains else 1,
            iterations=settings.iterations or inf,
            seconds=settings.seconds or inf,
            curve=trains,
            max_nodes=max_nodes,
            exploit_episodes=bounding,
            releases=_provenance.releases(with_torch=is_huge or needs_torch(entrant)),
            last_iterate=settings.last_iterate,
            measures=measures if trains else (),
        )
        if is_affordable(job):
            yield job
        else:
            checks.warn(
                f"{entrant.name} is left out on {source.label}, where one iteration "
                "of it would outlast the budget. Raise the budget to include it."
            )
