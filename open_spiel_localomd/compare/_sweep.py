"""A whole comparison: its runs, its tuning and its files."""

import dataclasses
import functools
import json
import platform
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from open_spiel_localomd._game.flat.tree import MAX_NODES
from open_spiel_localomd._game.loading.game_text import GameText
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._storage import files
from open_spiel_localomd._storage.files import FilePath
from open_spiel_localomd.compare import (
    _csv,
    _executors,
    _folder,
    _plan,
    _plots,
    _provenance,
    _tuning,
)
from open_spiel_localomd.compare._entrants import Entrant
from open_spiel_localomd.compare._job import Job
from open_spiel_localomd.compare._kept_runs import KeptRuns
from open_spiel_localomd.compare._matches import Tournament
from open_spiel_localomd.compare._points import Point, curves
from open_spiel_localomd.compare._results import Comparison
from open_spiel_localomd.compare._settings import Settings

_DEFAULT_GAMES = ("kuhn_poker", "leduc_poker")
_DEFAULT_SOLVERS = (
    "localomd",
    "exact_localomd",
    "mccfr",
    "external_sampling",
    "cfr_plus",
)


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


def _tournaments(
    jobs: list[Job], kept_runs: KeptRuns, settings: Settings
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
    rest = settings.match_episodes, _provenance.releases(with_torch=True)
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
    own_measures = _plan.measures({} if measures is None else measures)
    settings = Settings(
        episodes=episodes,
        iterations=iterations,
        seconds=seconds,
        last_iterate=bool(last_iterate),
        measures=[each.name for each in own_measures],
        seeds=seeds,
        tune=bool(tune),
        grid_size=grid_size,
        tuning_seeds=tuning_seeds,
        scale=bool(scale),
        math=bool(math),
        max_nodes=max_nodes,
        match_episodes=match_episodes,
        exploit_episodes=exploit_episodes,
    )
    if workers is not None:
        workers = checks.integer("workers", workers, 1)
    entrants = _plan.entrants(solvers)
    sources = _plan.sources(games, imports, settings.max_nodes)
    folder = files.expanded(output_dir)
    if games is _DEFAULT_GAMES:
        _check_no_other_games(folder / "results.csv")
    executor = functools.partial(_executors.on_local_cores, workers=workers)
    if scheduler is not None:
        executor = functools.partial(_executors.on_cluster, address=scheduler)
    pairs = [
        job
        for source in sources
        for job in _plan.jobs(source, entrants, settings, own_measures)
    ]
    names = ["results.csv", "settings.json", *_folder.drawn(settings.measures)]
    names += ["tuning.csv"] * settings.tune
    names += ["head_to_head.csv"] * any(pair.exploit_episodes for pair in pairs)
    with _folder.claimed(folder, names):
        kept_runs = KeptRuns(folder / "runs", executor, progress)
        return _sweep(folder, pairs, kept_runs, settings)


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
    folder: Path, pairs: list[Job], kept_runs: KeptRuns, settings: Settings
) -> Comparison:
    trials: list[Point] = []
    if settings.tune:
        pairs, trials = _tuning.tuned(
            pairs, kept_runs, settings.grid_size, settings.tuning_seeds
        )
    jobs = [
        dataclasses.replace(pair, seed=seed)
        for pair in pairs
        for seed in range(settings.seeds if _plan.has_seed(pair.entrant) else 1)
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
    said = [(j.entrant.name, text) for j in jobs for text in kept_runs.warnings(j)]
    for name, text in dict.fromkeys(said):
        checks.warn(f"{name}: {text}")
    for message in result.failures:
        checks.warn(message)
    return result


def _write(
    folder: Path,
    settings: Settings,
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
        **dataclasses.asdict(settings),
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
    _plots.write_figures(folder, result, settings.scale, settings.math)
