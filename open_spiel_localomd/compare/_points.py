"""The records of a comparison."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

UNIFORM = "uniform"  # The name under which a huge game's results have uniform play.
NASH_CONVS = "nash_conv", "last_nash_conv"


class Point(NamedTuple):
    """One evaluation of one run: a row of results.csv."""

    game: str
    solver: str
    seed: int
    learning_rate: float | None
    iterations: int
    episodes: int | None  #: None for a solver that plays none.
    seconds: float  #: Training alone: no set-up, compiling or evaluation.
    setup_seconds: float
    nash_conv: float  #: In game units.
    exact: bool  #: False for a lower bound, or an upper one under imperfect recall.
    utility_range: float  #: Divide NashConv by it for rewards in [0, 1].
    nodes: int | None = None  #: The histories touched, if they can be counted.
    last_nash_conv: float | None = None  #: The last iterate's, if it was asked for.
    margin: float | None = None  #: Of the 95% interval of `exploit`'s lower bound.
    method: str | None = None  #: What found that bound.
    measures: Mapping[str, float] = {}  #: Your own, by name.

    def __hash__(self) -> int:
        return hash(self[:-1])


class Pairing(NamedTuple):
    """One match of two final policies: a row of head_to_head.csv."""

    game: str
    seed: int
    solver: str
    opponent: str  #: It holds every other seat.
    mean: float  #: The solver's return in game units, over all seats equally.
    margin: float  #: Of the 95% interval.


def curves(points: Iterable[Point]) -> dict[tuple[str, str], list[list[Point]]]:
    """For each game and solver, the seeds' points at each evaluation in turn.

    They are matched from the last, since a solver's iterations may vary by seed.
    """
    groups: dict[tuple[str, str], dict[int, list[Point]]] = {}
    for point in points:
        seeds = groups.setdefault((point.game, point.solver), {})
        seeds.setdefault(point.seed, []).append(point)
    result = {}
    for name, seeds in groups.items():
        runs = (sorted(run, key=lambda p: -p.iterations) for run in seeds.values())
        stops = [[p for p in at if p] for at in itertools.zip_longest(*runs)]
        result[name] = stops[::-1]
    return result


def measure_names(points: Iterable[Point]) -> list[str]:
    return list(dict.fromkeys(name for point in points for name in point.measures))


def value_of(point: Point, name: str) -> float | None:
    """A field or a measure."""
    return getattr(point, name) if name in Point._fields else point.measures.get(name)


def values(points: Sequence[Point], name: str, scale: bool) -> list[float]:
    """Those that the points have. `scale` puts a NashConv's rewards in [0, 1]."""
    scale = scale and name in NASH_CONVS
    pairs = ((value_of(point, name), point.utility_range) for point in points)
    return [each / (span if scale else 1) for each, span in pairs if each is not None]
