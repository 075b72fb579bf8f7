"""A whole comparison: its runs, its tuning and its files."""

import dataclasses
import functools
import json
import os
import platform
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from math import inf
from pathlib import Path
from typing import Any

import pyspiel

from open_spiel_localomd._game.flat.tree import MAX_NODES
from open_spiel_localomd._game.inspection import requirements
from open_spiel_localomd._game.loading import identity
from open_spiel_localomd._game.loading.game_text import GameText
from open_spiel_localomd._game.loading.user_modules import UserModule
from open_spiel_localomd._game.text.strings import load_string
from open_spiel_localomd._measures.exploit import LEAST_EPISODES
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._storage import files
from open_spiel_localomd._storage.files import FilePath
from open_spiel_localomd.compare import (
    _csv,
    _executors,
    _folder,
    _plots,
    _provenance,
    _tuning,
)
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
from open_spiel_localomd.compare._kept_runs import KeptRuns
from open_spiel_localomd.compare._matches import Tournament
from open_spiel_localomd.compare._points import Point, curves
from open_spiel_localomd.compare._results import Comparison

_EPISODES = 500_000
_EXPLOIT_EPISODES = 200_000
_DEFAULT_GAMES = ("kuhn_poker", "leduc_poker")
_DEFAULT_SOLVERS = (
    "localomd",
    "exact_localomd",
    "mccfr",
    "external_sampling",
    "cfr_plus",
)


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


def _listed(name: str, values: Any) -> list[Any]:
    single = isinstance(values, str | os.PathLike | Entrant | pyspiel.Game)
    listed = [values] if single else list(values)
    if not listed:
        raise ValueError(f"There are no {name} to compare: name at least one.")
    return listed


def _imported(names: Any) -> tuple[UserModule, ...]:
    if not names:
        return ()
    modules = tuple(map(UserModule.named, _listed("imports", names)))
    for module in modules:
        module.load()
    return modules


def _check_distinct(name: str, labels: Iterable[str]) -> None:
    seen = set()
    for label in labels:
        if label in seen:
            raise ValueError(f"{label!r} is among the {name} twice: name each once.")
        seen.add(label)


def _check_no_other_games(results: Path) -> None:
    """A forgotten `games` must not replace the results of other games."""
    try:
        others = {point.game for point in _csv.read_csv(results)} - set(_DEFAULT_GAMES)
    except (OSError, ValueError):
        return
    if others:
        raise ValueError(
            f"{results} has results for {min(others)}, which is not among the default "
            "games: name the games, or choose another output_dir."
        )


def _measures(given: Any) -> tuple[Measure, ...]:
    if not isinstance(given, Mapping) or not all(
        isinstance(name, str) and callable(each) for name, each in given.items()
    ):
        raise TypeError("measures must be {name: function of the solver}.")
    for name in given:
        if _csv.column_of(name) in ("", *Point._fields):
            raise ValueError(f"The results cannot have a measure {name!r}: rename it.")
    return tuple(Measure(n, f, _provenance.signature(f)) for n, f in given.items())


def _has_seed(entrant: Entrant) -> bool:
    return kind_of(entrant) != "full" and entrant is not UNTRAINED


def _jobs(
    source: GameText,
    entrants: list[Entrant],
    settings: dict[str, Any],
    measures: tuple[Measure, ...],
) -> Iterator[Job]:
    """A game's runs at seed 0."""
    episodes = settings["episodes"] or inf
    max_nodes = settings["max_nodes"]
    is_huge = walked(source, max_nodes)[1] is None
    bounding = settings["exploit_episodes"] if is_huge else None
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
            iterations=settings["iterations"] or inf,
            seconds=settings["seconds"] or inf,
            curve=trains,
            max_nodes=max_nodes,
            exploit_episodes=bounding,
            releases=_provenance.releases(with_torch=is_huge or needs_torch(entrant)),
            last_iterate=settings["last_iterate"],
            measures=measures if trains else (),
        )
        if is_affordable(job):
            yield job
        else:
            checks.warn(
                f"{entrant.name} is left out on {source.label}, where one iteration "
                "of it would outlast the budget. Raise the budget to include it."
            )


def _tournaments(
    jobs: list[Job], kept_runs: KeptRuns, settings: dict[str, Any]
) -> list[Tournament]:
    """One for each huge game and seed, of the runs whose policies have been kept."""
    groups: dict[tuple[GameText, int], list[tuple[str, str]]] = {}
    for job in jobs:
        if not (job.exploit_episodes and job.curve and kept_runs.points(job)):
            continue
        if kept_runs.policy_path(job.key).stat().st_size:
            groups.setdefault((job.game, job.seed), []).append(
                (job.entrant.name, job.key)
            )
        elif job.seed == 0:
            checks.warn(
                f"{job.entrant.name} plays no matches: its policy cannot be pickled."
            )
    rest = settings["match_episodes"], _provenance.releases(with_torch=True)
    return [Tournament(*at, tuple(runs), *rest) for at, runs in groups.items()]


def run(
    games: Sequence[Any] = _DEFAULT_GAMES,
    solvers: Sequence[str | Entrant] = _DEFAULT_SOLVERS,
    *,
    episodes: int | None = None,
    iterations: int | None = None,
    seconds: float | None = None,
    seeds: int = 3,
    output_dir: FilePath = "comparison",
    last_iterate: bool = False,
    measures: Mapping[str, Callable[[Any], float | None]] | None = None,
    tune: bool = False,
    grid_size: int = 7,
    tuning_seeds: int = 2,
    scale: bool = False,
    math: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    max_nodes: int = MAX_NODES,
    exploit_episodes: int | None = None,
    match_episodes: int = 10_000,
    progress: bool = False,
    imports: Sequence[FilePath] = (),
) -> Comparison:
    """Runs each solver on each game, and writes the results and plots.

    Each run is kept in `output_dir` as it ends, so a repeated call makes only what
    is missing. A run that fails is warned of, and listed in the result.

    >>> import tempfile
    >>> from open_spiel_localomd.compare import plot
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result = run(["kuhn_poker"], ["mccfr"], episodes=100, output_dir=folder)
    ...     [path.name for path in plot(f"{folder}/results.csv", scale=True)][::2]
    ['episodes.png', 'nodes.png', 'seconds.png', 'results.tex']
    >>> [(point.seed, point.episodes) for point in result.points]
    [(0, 100), (1, 100), (2, 100)]

    Args:
        games: OpenSpiel game strings, games, or paths of game files.
        solvers: Names of built-in solvers, and `Entrant`s.
        episodes: The budget of a run. By default 500,000, unless there is another.
        iterations: A budget of so many iterations for every solver.
        seconds: A budget of training time. A run ends with the first of the three.
        seeds: How many seeds, counted from 0.
        output_dir: Where the files go.
        last_iterate: Also score each solver's `current_policy()`, if it has one.
        measures: Functions of the solver, by name. Each gets a column and a figure.
            It returns a number, or None for a solver that it does not apply to.
        tune: Choose each learning rate by a grid search, on other seeds.
        grid_size: How many rates to try, half a decade apart around the entrant's.
        tuning_seeds: How many seeds to try each on.
        scale: Plot with rewards scaled to [0, 1].
        math: Read what lies between dollar signs in a name as mathematics.
        workers: How many local processes. The default is one for each core.
        scheduler: The address of a Dask scheduler, to use in their place.
        max_nodes: The most histories for which NashConv is exact. A larger game gets
            lower bounds from `exploit`, and matches between the final policies.
        exploit_episodes: The budget of each such bound. By default that of a run,
            and at most 200,000.
        match_episodes: The episodes of each such match, in each seat.
        progress: Show a progress bar.
        imports: The names of modules, or the paths of Python files, that register
            your own games. Each worker imports them, and is sent the files.
    """
    if episodes is not None or (iterations is None and seconds is None):
        episodes = checks.integer(
            "episodes", _EPISODES if episodes is None else episodes, 1
        )
    own_measures = _measures({} if measures is None else measures)
    settings: dict[str, Any] = {
        "episodes": episodes,
        "iterations": None
        if iterations is None
        else checks.integer("iterations", iterations, 1),
        "seconds": None if seconds is None else checks.positive("seconds", seconds),
        "last_iterate": bool(last_iterate),
        "measures": [each.name for each in own_measures],
        "seeds": checks.integer("seeds", seeds, 1),
        "tune": bool(tune),
        "grid_size": checks.integer("grid_size", grid_size, 3),
        "tuning_seeds": checks.integer("tuning_seeds", tuning_seeds, 1),
        "scale": bool(scale),
        "math": bool(math),
        "max_nodes": checks.integer("max_nodes", max_nodes, 1),
        "match_episodes": checks.integer("match_episodes", match_episodes, 2),
    }
    if exploit_episodes is None:
        exploit_episodes = min(
            max(episodes or _EPISODES, LEAST_EPISODES), _EXPLOIT_EPISODES
        )
    settings["exploit_episodes"] = checks.integer(
        "exploit_episodes", exploit_episodes, LEAST_EPISODES
    )
    if workers is not None:
        workers = checks.integer("workers", workers, 1)
    entrants = [entrant_for(solver) for solver in _listed("solvers", solvers)]
    for entrant in entrants:
        check_installed(entrant)
    modules = _imported(imports)
    sources = [_source(game, modules, max_nodes) for game in _listed("games", games)]
    _check_distinct("solvers", (entrant.name for entrant in entrants))
    _check_distinct("games", (source.label for source in sources))

    folder = files.expanded(output_dir)
    if games is _DEFAULT_GAMES:
        _check_no_other_games(folder / "results.csv")
    executor = functools.partial(_executors.on_local_cores, workers=workers)
    if scheduler is not None:
        executor = functools.partial(_executors.on_cluster, address=scheduler)
    pairs = [
        job
        for source in sources
        for job in _jobs(source, entrants, settings, own_measures)
    ]
    names = ["results.csv", "settings.json", *_folder.drawn(settings["measures"])]
    names += ["tuning.csv"] * settings["tune"]
    names += ["head_to_head.csv"] * any(pair.exploit_episodes for pair in pairs)
    with _folder.claimed(folder, names):
        return _sweep(
            folder, pairs, KeptRuns(folder / "runs", executor, progress), settings
        )


def _warn_of_unused_seeds(points: list[Point]) -> None:
    for (game, solver), curve in curves(points).items():
        scores = [{point.nash_conv for point in stop} for stop in curve]
        has_moved = len(set.union(*scores)) > 1
        samples = len(curve[-1]) > 1 and curve[-1][0].episodes is not None
        if samples and has_moved and all(len(each) == 1 for each in scores):
            checks.warn(
                f"Every seed gives {solver} the same run on {game}: have its factory "
                "take seed= and use it. If it draws nothing, enter it with kind='full'."
            )


def _sweep(
    folder: Path, pairs: list[Job], kept_runs: KeptRuns, settings: dict[str, Any]
) -> Comparison:
    trials: list[Point] = []
    if settings["tune"]:
        pairs, trials = _tuning.tuned(
            pairs, kept_runs, settings["grid_size"], settings["tuning_seeds"]
        )
    jobs = [
        dataclasses.replace(pair, seed=seed)
        for pair in pairs
        for seed in range(settings["seeds"] if _has_seed(pair.entrant) else 1)
    ]
    kept_runs.complete(jobs, "comparing")

    tournaments = _tournaments(jobs, kept_runs, settings)
    kept_runs.play(tournaments)

    result = Comparison(
        [point for job in jobs for point in kept_runs.points(job)],
        kept_runs.failures,
        [match for each in tournaments for match in kept_runs.matches(each)],
        kept_runs.reused,
    )
    _write(folder, settings, pairs, result, trials)
    _warn_of_unused_seeds(result.points)
    said = (
        (job.entrant.name, text) for job in jobs for text in kept_runs.warnings(job)
    )
    for name, text in dict.fromkeys(said):
        checks.warn(f"{name}: {text}")
    for message in result.failures:
        checks.warn(message)
    return result


def _write(
    folder: Path,
    settings: dict[str, Any],
    pairs: list[Job],
    result: Comparison,
    trials: list[Point],
) -> None:
    if not result.points:  # Leave the last comparison's files as they are.
        return
    _plots.remove_figures_of_measures(folder)
    _csv.write_csv(folder / "results.csv", result.points)
    if trials:
        _csv.write_csv(folder / "tuning.csv", trials)
    else:
        _folder.remove(folder, "tuning.csv")
    if result.matches:
        _csv.write_matches(folder / "head_to_head.csv", result.matches)
    else:
        _folder.remove(folder, "head_to_head.csv")
    record = {
        "games": list(dict.fromkeys(pair.game.label for pair in pairs)),
        "solvers": list(dict.fromkeys(pair.entrant.name for pair in pairs)),
        **settings,
        "learning_rates": [
            {"game": p.game.label, "solver": p.entrant.name, "rate": p.learning_rate}
            for p in pairs
            if p.learning_rate is not None
        ],
        "failures": result.failures,
        "versions": _provenance.versions(),
        "platform": platform.platform(),
    }
    with files.replacing(folder / "settings.json", "utf-8") as file:
        json.dump(record, file, indent=1)
    _plots.write_figures(folder, result, settings["scale"], settings["math"])
