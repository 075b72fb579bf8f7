"""A grid search for each solver's learning rate on each game."""

import dataclasses
import math
import statistics
from collections.abc import Sequence

from open_spiel_localomd._runtime import checks
from open_spiel_localomd.compare._job import Job
from open_spiel_localomd.compare._kept_runs import KeptRuns
from open_spiel_localomd.compare._points import Point

FIRST_SEED = 1_000_000  # Reported seeds count from 0.


def _grid(centre: float, size: int) -> list[float]:
    """Rates half a decade apart."""
    steps = (i - (size - 1) / 2 for i in range(size))
    return [float(f"{centre * 10 ** (step / 2):.3g}") for step in steps]


def tuned(
    jobs: Sequence[Job], kept_runs: KeptRuns, size: int, seeds: int
) -> tuple[list[Job], list[Point]]:
    """The jobs at the rates of least median final NashConv, and all the trials."""
    trials = {
        (i, rate): [
            dataclasses.replace(
                job, learning_rate=rate, seed=FIRST_SEED + s, curve=False
            )
            for s in range(seeds)
        ]
        for i, job in enumerate(jobs)
        if job.learning_rate is not None
        for rate in _grid(job.learning_rate, size)
    }
    kept_runs.complete(
        [trial for group in trials.values() for trial in group], "tuning"
    )
    ends = {
        at: [p for job in group for p in kept_runs.points(job)]
        for at, group in trials.items()
    }

    chosen = list(jobs)
    for i, job in enumerate(jobs):
        if job.learning_rate is None:
            continue
        grid = _grid(job.learning_rate, size)
        scores = [
            statistics.median(p.nash_conv for p in ends[i, rate])
            if len(ends[i, rate]) == seeds
            else math.inf
            for rate in grid
        ]
        if min(scores) == max(scores):  # All failed, or the rate does not matter.
            continue
        best = grid[scores.index(min(scores))]
        chosen[i] = dataclasses.replace(job, learning_rate=best)
        if best in (grid[0], grid[-1]):
            checks.warn(
                f"The best rate of {job.entrant.name} on {job.game.label}, {best:g}, "
                "is at the edge of the grid: raise grid_size to search further."
            )
    return chosen, [point for group in ends.values() for point in group]
