"""NashConv at equal episodes and at equal time, beside OpenSpiel's solvers.

Runs are kept in --output_dir, so the parts share them and can be interrupted.
"""

import functools
import math
import sys
from collections.abc import Mapping, Sequence
from statistics import geometric_mean, median
from typing import Any

import numpy as np
from absl import app, flags
from common import OTHERS, SEVEN, print_table

from open_spiel_localomd import (
    BalancedCFRSolver,
    BalancedFTRLSolver,
    LocalOMDSolver,
    compare,
)

FLAGS = flags.FLAGS
flags.DEFINE_string("output_dir", "benchmark_results", "Where the runs are kept.")
flags.DEFINE_integer("episodes", 10**6, "The budget of a run.")
flags.DEFINE_integer("seeds", 9, "How many seeds.")


def variant(name: str, **keywords: Any) -> compare.Entrant:
    return compare.Entrant(name, functools.partial(LocalOMDSolver, **keywords))


def measure(
    games: Mapping[str, str], solvers: Sequence[Any], **options: Any
) -> list[compare.Point]:
    options = {"episodes": FLAGS.episodes, "seeds": FLAGS.seeds, **options}
    result = compare.run(
        list(games.values()),
        solvers,
        output_dir=FLAGS.output_dir,
        progress=sys.stderr.isatty(),
        **options,
    )
    if result.failures:
        sys.exit("\n".join(result.failures))
    return result.points


def curve(
    points: list[compare.Point], game: str, solver: str
) -> dict[int, tuple[float, float]]:
    """By iteration: the median seconds, set-up included, and the median NashConv."""
    own = [p for p in points if (p.game, p.solver) == (game, solver)]
    stops = {
        i: [p for p in own if p.iterations == i]
        for i in sorted({p.iterations for p in own})
    }
    return {
        i: (
            median(p.setup_seconds + p.seconds for p in at),
            median(p.nash_conv for p in at),
        )
        for i, at in stops.items()
    }


def against_mccfr(
    games: Mapping[str, str], ours: compare.Entrant, episodes: Sequence[int]
) -> None:
    points = measure(games, [ours, "mccfr"])
    for count in episodes:
        rows = []
        for label, game in games.items():
            a, b = (
                curve(points, game, name)[count // 2][1]
                for name in (ours.name, "mccfr")
            )
            rows.append([label, a, b, b / a])
        rows.append(
            ["geometric mean", *map(geometric_mean, list(zip(*rows, strict=True))[1:])]
        )
        title = f"Median NashConv of {FLAGS.seeds} seeds at {count:,} episodes"
        print_table(title, ["game", ours.name, "C++ MCCFR", "ratio"], rows)


def episodes() -> None:
    decades = [10**k for k in range(5, 12) if 10**k < FLAGS.episodes]
    against_mccfr(SEVEN, variant("LocalOMD"), [*decades, FLAGS.episodes])


def online() -> None:
    against_mccfr(SEVEN, variant("online", engine="online"), [FLAGS.episodes])


def seconds_to(target: float, points: dict[int, tuple[float, float]]) -> str:
    """When the median curve first reaches the target, interpolated in logarithms."""
    before = None
    for time, conv in points.values():
        if conv <= target:
            if before is not None and conv > 0:
                share = math.log(before[1] / target) / math.log(before[1] / conv)
                time = before[0] * (time / before[0]) ** share
            return f"{time:.2g}"
        before = time, conv
    return f"> {time:.2g}"


def time() -> None:
    solvers = [variant("LocalOMD"), "mccfr", "external_sampling", "cfr_plus"]
    names = ["LocalOMD", "mccfr", "external_sampling", "cfr_plus"]
    points = measure(SEVEN, solvers)
    targets = {
        "Kuhn": 0.005,
        "Leduc": 0.5,
        "liars_dice": 0.5,
        "liars_dice, 4 sides": 0.1,
    }
    rows = []
    for label, game in SEVEN.items():
        target = targets.get(label, 0.25)  # About what MCCFR reaches in 10⁶ episodes.
        for level in (target, target / 5):
            rows.append(
                [
                    label,
                    level,
                    *(seconds_to(level, curve(points, game, n)) for n in names),
                ]
            )
    print_table(
        "Seconds to a NashConv, set-up included", ["game", "NashConv", *names], rows
    )


def ablation() -> None:
    variants = [
        variant("LocalOMD"),
        variant("stratified=False", stratified=False),
        variant("optimistic=False", optimistic=False),
        variant("weighted_average=False", weighted_average=False),
        variant("refresh=True", refresh=True),
        compare.Entrant("paper", LocalOMDSolver.paper),
    ]
    points = measure(SEVEN | OTHERS, variants)
    ends = np.array(
        [
            [
                curve(points, game, v.name)[FLAGS.episodes // 2][1]
                for game in (SEVEN | OTHERS).values()
            ]
            for v in variants
        ]
    )
    rows = [
        [v.name, *map(geometric_mean, np.split(end / ends[0], [len(SEVEN)]))]
        for v, end in zip(variants[1:], ends[1:], strict=True)
    ]
    heading = ["variant", "the seven games", "seven other games"]
    print_table("NashConv over the default's, geometric mean", heading, rows)


def authors() -> None:
    """Beside the figures of the LocalOMD authors' own program, from one seed each."""
    paper = functools.partial(LocalOMDSolver.paper, initial_policy="balanced")
    reported = [
        (compare.Entrant("LocalOMD, adaptive", paper, 10), 1.68),
        (
            compare.Entrant(
                "LocalOMD, optimal", functools.partial(paper, rate="optimal"), 1
            ),
            1.47,
        ),
        (compare.Entrant("Balanced CFR", BalancedCFRSolver, 0.3), 2.50),
        (compare.Entrant("Balanced FTRL", BalancedFTRLSolver, 0.003), 1.78),
    ]
    leduc = SEVEN["Leduc"]
    points = measure({"": leduc}, [e for e, _ in reported], episodes=300_000, seeds=5)
    rows = []
    for entrant, theirs in reported:
        *_, (_, ours) = curve(points, leduc, entrant.name).values()
        rows.append(
            [
                entrant.name,
                entrant.learning_rate,
                ours,
                theirs,
                f"{ours / theirs - 1:+.0%}",
            ]
        )
    heading = ["solver", "η", "here", "authors", "difference"]
    print_table("NashConv on Leduc at 300,000 episodes", heading, rows)


PARTS = {part.__name__: part for part in (episodes, online, time, ablation, authors)}
flags.DEFINE_multi_enum("part", ["episodes"], list(PARTS), "What to measure.")


def main(_: list[str]) -> None:
    for name in FLAGS.part:
        PARTS[name]()


if __name__ == "__main__":
    app.run(main)
