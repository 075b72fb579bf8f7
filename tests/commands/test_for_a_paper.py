"""What a published comparison needs: rivals, axes, measures, figures and a table."""

import csv
import functools
import io
import re
import time
from pathlib import Path

import numpy as np
import pyspiel
import pytest
from games import BLUFF, CONSTANT_SUM, HEADER, Coins, efg, load
from open_spiel.python.algorithms import (
    cfr,
    cfr_br,
    discounted_cfr,
    exploitability,
    external_sampling_mccfr,
    fictitious_play,
    mmd_dilated,
    outcome_sampling_mccfr,
)

import open_spiel_localomd as osl
from open_spiel_localomd import compare
from open_spiel_localomd._cli.compare import main
from open_spiel_localomd.compare import Entrant
from open_spiel_localomd.compare._entrants import BUILT_IN
from open_spiel_localomd.compare._linear_programme import LinearProgramme

pytestmark = pytest.mark.usefixtures("in_this_process")


@pytest.fixture
def run(tmp_path):
    def run(solvers, game="kuhn_poker", **keywords):
        keywords = {"episodes": 200, "seeds": 1, "output_dir": tmp_path} | keywords
        result = compare.run(game, solvers, **keywords)
        assert result.failures == []
        return result

    return run


def ends(result):
    return {point.solver: point for point in result.points}


def test_open_spiels_solvers_enter_as_they_are_and_keep_their_results(run, kuhn):
    step = "evaluate_and_update_policy"
    solvers = {
        "mmd": (lambda game: mmd_dilated.MMDDilatedEnt(game, 0.1), "update_sequences"),
        "xfp": (fictitious_play.XFPSolver, "iteration"),
        "lcfr": (discounted_cfr.LCFRSolver, step),
        "cfr_br": (cfr_br.CFRBRSolver, step),
        "in C++": (pyspiel.CFRBRSolver, step),
    }
    entrants = [Entrant(name, make) for name, (make, _) in solvers.items()]
    found = ends(run(entrants, last_iterate=True))
    for name, (make, step) in solvers.items():
        solver = make(kuhn)
        for _ in range(found[name].iterations):
            getattr(solver, step)()
        policy = getattr(solver, "average_policy", None) or solver.get_avg_policies
        expected = exploitability.nash_conv(kuhn, policy())
        assert found[name].nash_conv == pytest.approx(expected, abs=1e-9)
        assert (found[name].iterations, found[name].episodes) == (17, None)
    assert found["xfp"].last_nash_conv is None
    solver = cfr.CFRSolver(kuhn)
    for _ in range(17):
        solver.evaluate_and_update_policy()
    last = ends(run("cfr", last_iterate=True))["cfr"].last_nash_conv
    assert last == pytest.approx(
        exploitability.nash_conv(kuhn, solver.current_policy())
    )


def test_a_full_pass_touches_each_history_once_for_each_player(run):
    found = ends(run(["cfr_plus", "exact_dcfr", "lp"]))
    for name in "cfr_plus", "exact_dcfr":
        assert found[name].nodes == 2 * 58 * found[name].iterations
    assert found["lp"].nodes is None


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        (outcome_sampling_mccfr.OutcomeSamplingSolver, "_episode"),
        (external_sampling_mccfr.ExternalSamplingSolver, "_update_regrets"),
    ],
)
def test_a_samplers_histories_are_the_calls_of_its_recursion(run, kind, method):
    class Counting(kind):
        calls = 0

    def counted(self, *arguments, **keywords):
        self.calls += 1
        return getattr(kind, method)(self, *arguments, **keywords)

    setattr(Counting, method, counted)
    measures = {"calls": lambda solver: solver.calls}
    result = run(Entrant("it", Counting), episodes=2000, measures=measures)
    last = result.points[-1]
    assert last.nodes == pytest.approx(last.measures["calls"], rel=0.02)


def test_our_sampler_counts_its_own():
    solver = osl.LocalOMDSolver(Coins(), seed=0)  # Each episode has two moves.
    solver.run(100)
    assert solver.histories_touched == 3 * solver.episodes


def test_seconds_are_a_budget_with_or_without_episodes(run, monkeypatch):
    monkeypatch.setattr(time, "now", 0.0, raising=False)  # A copied class sees it too.
    monkeypatch.setattr(time, "perf_counter", lambda: time.now)

    class Slow(cfr.CFRSolver):
        def evaluate_and_update_policy(self):
            time.now += 1 / 8

    for episodes, iterations in (None, 40), (10**6, 40), (100, 9):
        result = run(Entrant("slow", Slow), seconds=5, episodes=episodes)
        last = result.points[-1]
        assert (last.iterations, last.seconds) == (iterations, iterations / 8)
        assert len(result.points) > 4


@pytest.mark.parametrize(
    "make", [functools.partial(load, "leduc_poker"), lambda: efg(CONSTANT_SUM)]
)
def test_the_linear_programme_gives_an_equilibrium(make):
    solver = LinearProgramme(game := make())
    solver.iteration()
    assert pyspiel.nash_conv(game, solver.average_policy().to_pyspiel()) < 1e-7


def test_vr_mccfr_has_its_papers_lead_on_leduc(leduc):
    """Schmid et al. report an order of magnitude in iterations, or more."""
    plain = pyspiel.OutcomeSamplingMCCFRSolver(leduc, seed=0)
    for _ in range(100_000):
        plain.run_iteration()
    solver = osl.VRMCCFRSolver(leduc, seed=0)
    solver.run(100_000)
    # NashConv falls as the root of the iterations, so a tenth of them is 3.2 times it.
    assert solver.nash_conv() < osl.nash_conv(leduc, plain.average_policy()) / 2.5


NAME = "=../$\\no$ 5%"


@pytest.mark.draws
def test_a_measure_gets_a_column_and_a_figure_and_does_not_change_the_run(
    run, tmp_path
):
    def noisy(solver):
        np.random.random()
        return getattr(solver, "iterations", None)

    solvers = ["localomd", "mccfr_python"]
    result = run(solvers, measures={NAME: noisy})
    with open(tmp_path / "results.csv", newline="") as file:
        cells = [(row["iterations"], row["'" + NAME]) for row in csv.DictReader(file)]
    assert [cells[2], cells[-1]] == [("100", "100.0"), ("100", "")]
    assert compare.Comparison.read(tmp_path / "results.csv").points == result.points
    (line,) = result.figure("iterations", NAME).axes[0].lines
    assert list(line.get_xdata()) == list(line.get_ydata())
    assert (tmp_path / "_no_5_.pdf").exists()

    again = run(solvers)
    assert [p.nash_conv for p in again.points] == [p.nash_conv for p in result.points]
    assert not (tmp_path / "_no_5_.pdf").exists()
    with pytest.raises(ValueError, match="rename it"):
        run(solvers, measures={"Nash Conv": noisy})


@pytest.mark.draws
def test_figures_are_fit_for_print(run, tmp_path, caplog):
    caplog.set_level("INFO")  # As absl does.
    entrant = Entrant(r"$\eta$", BUILT_IN["mccfr"].make)
    result = run([entrant, "cfr", "localomd"], seeds=2)
    file = io.BytesIO()
    result.figure("nodes").savefig(file, format="pdf")
    for data in file.getvalue(), (tmp_path / "nodes.pdf").read_bytes():
        assert (b"/FontFile2" in data, b"/Type3" in data) == (True, False)
    assert "glyph" not in caplog.text
    for is_math in False, True:
        (legend,) = result.figure(math=is_math).legends
        assert legend.get_texts()[0].get_parse_math() == is_math
    assert "2 seeds" in legend.get_title().get_text()
    assert "range" in legend.get_title().get_text()
    assert len({line.get_linestyle() for line in legend.get_lines()}) == 3
    with pytest.raises(ValueError, match="last_iterate=True"):
        result.figure(y="last_nash_conv")


def test_a_curve_below_the_axis_is_still_seen():
    points = [
        compare.Point("game", name, 0, None, i, None, i, 0, conv / i, True, 1)
        for name, conv in [("rough", 0.1), ("exact", 1e-14)]
        for i in range(1, 20)
    ]
    (panel,) = compare.Comparison(points, []).figure("seconds").axes
    assert panel.lines[1].get_xydata().tolist() == [[1, panel.get_ylim()[0]]]
    assert panel.lines[1].get_markevery() == 1


def test_the_table_is_booktabs_with_its_labels_escaped(run, tmp_path):
    game = tmp_path / "a_b&c.efg"
    game.write_text(HEADER + BLUFF)
    result = run(Entrant(r"[x] 5% \input{y} η", pyspiel.CFRSolver), game=game)
    table = (tmp_path / "results.tex").read_text("ascii")
    assert r"a\_b\&c.efg} \\" in table
    assert r"{[x] 5\% {\textbackslash}input\{y\} \ensuremath{\eta}} & " in table
    assert re.findall(r"\\(\w+rule)", table) == ["toprule", "midrule", "bottomrule"]
    shown = float(re.search(r"& \$(.*)\$", table)[1])
    assert shown == pytest.approx(result.points[-1].nash_conv, rel=0.05)


@pytest.mark.draws
def test_the_first_releases_results_are_drawn_again(command):
    fixture = Path(__file__).parents[1] / "fixtures" / "v1" / "results.csv"
    Path("results.csv").write_bytes(fixture.read_bytes())
    assert command("--replot", "--output_dir=.", main=main)[0] == 0
    made = {path.stem for path in Path().iterdir()}
    assert made == {"episodes", "seconds", "results"}
    assert Path("results.csv").read_bytes() == fixture.read_bytes()
