"""A comparison shows nothing as a result that is none, and hides nothing."""

import functools
import math
import warnings
from pathlib import Path

import pyspiel
import pytest

from open_spiel_localomd import LocalOMDSolver, compare

pytestmark = pytest.mark.usefixtures("in_this_process", "command")


def run(solvers, game="kuhn_poker", **options):
    return compare.run([game], solvers, seeds=2, output_dir="out", **options)


@pytest.mark.parametrize(("offset", "scale"), [(10**7, 1), (-(10**12), 1), (0, 1e-9)])
def test_the_linear_programme_ignores_offset_and_scale(offset, scale):
    payoffs = (scale * each for each in [0, 1, -2, -1, 0, 1, 2, -1, 0])
    cells = " ".join(f"{offset + each} {offset - each}" for each in payoffs)
    Path("it.nfg").write_text(f'NFG 1 R "" {{ "A" "B" }} {{ 3 3 }}\n{cells}\n')
    first = {"first": lambda solver: solver.average_policy()("0-0-1-")[0]}
    (point,) = run(["lp"], "it.nfg", episodes=1, measures=first).points
    assert point.measures["first"] == pytest.approx(0.25)


def test_an_unfinished_linear_programme_has_no_point():
    with pytest.warns(UserWarning, match="lp: There is no result.*seconds"):
        result = run(["lp", "exact_cfr"], "leduc_poker", seconds=1e-4)
    assert {point.solver for point in result.points} == {"exact_cfr"}


@pytest.mark.draws
def test_an_infinite_measure_is_stored_and_left_out_of_its_figure():
    measures = {
        "late": lambda s: -math.inf if s.iterations < 3 else 1.0,
        "all": lambda _: math.inf,
    }
    run(["exact_cfr"], iterations=3, measures=measures)
    last = compare.Comparison.read("out/results.csv").points[-1]
    assert last.measures == {"late": 1.0, "all": math.inf}
    assert (Path("out/late.png").exists(), Path("out/all.png").exists()) == (
        True,
        False,
    )


def test_iterations_are_a_budget_and_a_column():
    mine = compare.Entrant("mine", pyspiel.CFRPlusSolver, kind="full")
    lines = run(["exact_cfr_plus", "mccfr", mine], iterations=37).table().splitlines()
    assert [line.split()[3] for line in lines[1:]] == ["iterations", "37", "37", "37"]


def test_latex_keeps_mathematics_on_request_and_names_its_fonts():
    names = r"step_1 $\eta=0.1$", "жадный", "þorn", "A♠", "$5"
    result = run(
        [compare.Entrant(name, pyspiel.CFRSolver) for name in names], iterations=1
    )
    assert compare.Comparison.read("out/results.csv").points == result.points
    assert r"$\eta" not in Path("out/results.tex").read_text("utf-8")
    text = compare.plot("out/results.csv", math=True)[-1].read_text("utf-8")
    assert r"{step\_1 $\eta=0.1$}" in text and r"{\$5}" in text
    assert r"\usepackage[T2A,T1]{fontenc}" in text.splitlines()[0]


def test_a_workers_warning_comes_once_and_so_does_the_games():
    two = compare.Entrant("two", functools.partial(LocalOMDSolver, threads=2))
    for _ in "made", "reused":
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            run([two], "kuhn_poker(players=3)", episodes=300)
        first, second = (str(each.message) for each in caught)
        assert "3 players" in first
        assert second.startswith("two: ") and "thread" in second
