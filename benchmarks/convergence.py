"""NashConv at equal episodes, beside OpenSpiel's solvers.

Runs are kept in --output_dir, so the parts share them and can be interrupted.
"""

import functools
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
flags.DEFINE_integer("seeds", 3, "How many seeds.")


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


def curve(points: list[compare.Point], game: str, solver: str) -> dict[int, float]:
    """The median NashConv by iteration."""
    own = [p for p in points if (p.game, p.solver) == (game, solver)]
    stops = sorted({p.iterations for p in own})
    return {i: median(p.nash_conv for p in own if p.iterations == i) for i in stops}


def against_peers(games: Mapping[str, str]) -> None:
    names = "localomd", "mccfr", "vr_mccfr"
    points = measure(games, names)
    rows = []
    for label, game in games.items():
        ours, *theirs = (curve(points, game, n)[FLAGS.episodes // 2] for n in names)
        rows.append([label, ours, *(each / ours for each in theirs)])
    columns = list(zip(*rows, strict=True))[1:]
    rows.append(["geometric mean", *map(geometric_mean, columns)])
    title = f"Median NashConv of {FLAGS.seeds} seeds at {FLAGS.episodes:,} episodes"
    print_table(title, ["game", "ours", "MCCFR's over ours", "VR-MCCFR's"], rows)


def episodes() -> None:
    against_peers(SEVEN)


def others() -> None:
    against_peers(OTHERS)


def ablation() -> None:
    variants = [
        variant("LocalOMD"),
        variant("stratified=False", stratified=False),
        variant("optimistic=False", optimistic=False),
        variant("weighted_average=False", weighted_average=False),
        compare.Entrant("paper", LocalOMDSolver.paper),
    ]
    points = measure(SEVEN | OTHERS, variants)
    ends = np.array(
        [
            [
                curve(points, game, v.name)[FLAGS.episodes // 2]
                for game in (SEVEN | OTHERS).values()
            ]
            for v in variants
        ]
    )
    rows = [
        [v.name, *map(geometric_mean, np.split(end / ends[0], [len(SEVEN)]))]
        for v, end in zip(variants[1:], ends[1:], strict=True)
    ]
    heading = ["variant", "the seven games", "six other games"]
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
        *_, ours = curve(points, leduc, entrant.name).values()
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


PARTS = {part.__name__: part for part in (episodes, others, ablation, authors)}
flags.DEFINE_multi_enum("part", ["episodes"], list(PARTS), "What to measure.")


def main(_: list[str]) -> None:
    for name in FLAGS.part:
        PARTS[name]()


if __name__ == "__main__":
    app.run(main)
