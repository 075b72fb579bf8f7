"""Comparisons: their figures, their files, and how they survive trouble."""

import contextlib
import csv
import functools
import json
import os
import runpy
import signal
import subprocess
import sys
import threading
import time
import types
import warnings
from pathlib import Path

import distributed
import psutil
import pyspiel
import pytest
import torch
from absl.testing import flagsaver
from games import BLUFF, HEADER, decisions, efg, table_of
from open_spiel.python.algorithms import cfr

from open_spiel_localomd import LocalOMDSolver, compare
from open_spiel_localomd._cli.compare import main
from open_spiel_localomd.compare import (
    Entrant,
    _executors,
    _matches,
    _neural_peers,
    _provenance,
)
from open_spiel_localomd.compare._csv import read_csv
from open_spiel_localomd.compare._entrants import BUILT_IN, NEURAL_PEERS

EXAMPLES = Path(__file__).parents[2] / "python_examples"


def figures(result):
    return [
        (p.game, p.solver, p.seed, p.iterations, p.nash_conv) for p in result.points
    ]


without_workers = pytest.mark.usefixtures("in_this_process")


@without_workers
@pytest.mark.draws
def test_the_command_scores_every_solver_as_open_spiel_does(command, kuhn):
    flags = ["--games=kuhn_poker", "--episodes=1000", "--seeds=2"]
    # The neural peers are slow, and have tests of their own.
    names = [name for name in BUILT_IN if name not in NEURAL_PEERS]
    status, out, _ = command(*flags, f"--solvers={','.join(names)}", main=main)
    assert status == 0
    points = read_csv("comparison/results.csv")
    last = {p.solver: p for p in points if p.seed == 0}
    assert list(last) == names
    for row in out.splitlines()[2:]:
        name, seeds, *cells = row.split()
        final = [p for p in points if p.solver == name][-1]
        assert int(seeds) == final.seed + 1
        assert f"{final.nash_conv:.3g}" in (cells[-3], cells[-1])
        assert final.nash_conv < 11 / 12  # That of uniform play.

    mccfr, plus = (
        pyspiel.OutcomeSamplingMCCFRSolver(kuhn, seed=0),
        pyspiel.CFRPlusSolver(kuhn),
    )
    for _ in range(500):
        mccfr.run_iteration()
    for _ in range(last["cfr_plus"].iterations):
        plus.evaluate_and_update_policy()
    for name, solver in ("mccfr", mccfr), ("cfr_plus", plus):
        conv = pyspiel.nash_conv(kuhn, solver.average_policy(), True)
        assert last[name].nash_conv == pytest.approx(conv, abs=1e-9)
    counts = {name: (p.iterations, p.episodes) for name, p in last.items()}
    assert counts["mccfr"] == counts["localomd"] == (500, 1000)
    assert (counts["ixomd"], counts["balanced_cfr"]) == ((1000, 1000), (333, 999))
    assert counts["external_sampling"][1] is None

    settings = json.loads(Path("comparison/settings.json").read_text())
    assert settings["games"] == ["kuhn_poker"]
    assert "open_spiel" in settings["versions"]
    before = Path("comparison/episodes.png").read_bytes()
    assert command("--replot", "--scale", main=main)[0] == 0
    assert Path("comparison/episodes.png").read_bytes() != before
    assert Path("comparison/seconds.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--solvers=mcfr", "Unknown solver"),
        ("--solvers=mccfr,mccfr", "twice"),
        ("--games=kuhn", "Unknown game"),
        ("--episodes=0", "at least 1"),
        ("--replot", "results.csv"),
    ],
)
def test_bad_input_gets_one_line(command, flag, words):
    status, _, err = command(flag, main=main)
    assert (status, len(err)) == (1, 1)
    assert words in err[0]


@without_workers
def test_a_rerun_makes_only_what_is_missing_or_changed(tmp_path):
    run = functools.partial(
        compare.run, ["kuhn_poker"], ["mccfr"], output_dir=tmp_path, workers=1
    )
    first = run(episodes=200)
    lost, damaged, kept = sorted((tmp_path / "runs").iterdir())
    lost.unlink()
    damaged.write_text("{")
    second = run(episodes=200)
    assert figures(second) == figures(first)
    reused = set(first.points) & set(second.points)  # Timings differ if run again.
    assert len(reused) == len(json.loads(kept.read_text())["points"])
    longer = run(episodes=400, seeds=1)
    assert not set(longer.points) & set(second.points)
    assert read_csv(tmp_path / "results.csv") == longer.points


def test_a_factory_is_known_by_its_code_and_its_values():
    def closing_over(eta):
        return lambda game: LocalOMDSolver(game, learning_rate=eta)

    factories = [
        closing_over(1),
        closing_over(2),
        lambda game: LocalOMDSolver(game, rate="count"),
        lambda game: LocalOMDSolver(game, rate="adaptive"),
        functools.partial(LocalOMDSolver, rate="count"),
        functools.partial(LocalOMDSolver.paper, rate="count"),
    ]
    signatures = [json.dumps(_provenance.signature(make)) for make in factories]
    assert len(set(signatures)) == len(factories)
    assert json.dumps(_provenance.signature(closing_over(1))) == signatures[0]


def test_own_solvers_run_and_a_failure_loses_no_other(tmp_path):
    name = r"=$\bad$_cfr"
    entrants = [
        Entrant("raises", lambda game: 1 / 0),
        Entrant("dies", lambda game: os._exit(1)),
        Entrant(name, cfr.CFRSolver, kind="full"),
    ]
    with pytest.warns(UserWarning, match="failed"):
        result = compare.run(
            ["kuhn_poker"], entrants, episodes=300, seeds=1, output_dir=tmp_path
        )
    assert sorted(message.split()[0] for message in result.failures) == [
        "dies",
        "raises",
    ]
    assert result.points[-1].nash_conv < 0.1
    with open(tmp_path / "results.csv", newline="") as file:
        assert next(csv.DictReader(file))["solver"] == "'" + name
    assert read_csv(tmp_path / "results.csv")[0].solver == name


@without_workers
def test_a_game_that_draws_its_payoffs_is_scored_as_it_was_trained(tmp_path):
    game = "add_noise(game=kuhn_poker(),epsilon=1.0,seed=1)"
    solvers = ["mccfr", "localomd"]
    result = compare.run([game], solvers, episodes=40_000, seeds=1, output_dir=tmp_path)
    assert max({p.solver: p.nash_conv for p in result.points}.values()) < 0.05


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGKILL])
def test_a_signal_ends_the_workers_too(number, tmp_path):
    code = "from open_spiel_localomd._cli.compare import main; exit(main())"
    flags = (
        "--games=kuhn_poker",
        "--solvers=mccfr",
        "--episodes=1000000000",
        "--workers=2",
    )
    with psutil.Popen([sys.executable, "-c", code, *flags], cwd=tmp_path) as process:
        busy = []
        while len(busy) < 2 and process.poll() is None:
            time.sleep(0.2)
            with contextlib.suppress(psutil.NoSuchProcess):
                workers = [c for c in process.children() if "Loky" in str(c.cmdline())]
                busy = [worker for worker in workers if worker.cpu_times().user > 1]
        process.send_signal(number)
        status = process.wait(60)
    alive = psutil.wait_procs(busy, timeout=10)[1]
    for worker in alive:
        worker.kill()
    assert (status, alive) == (-9 if number == signal.SIGKILL else 128 + number, [])


@without_workers
def test_tuning_picks_the_best_rate_on_other_seeds_and_warns_at_the_edge(tmp_path):
    timid = Entrant("timid", LocalOMDSolver, learning_rate=1e-3)
    with pytest.warns(UserWarning, match="0.00316, is at the edge"):
        result = compare.run(
            ["kuhn_poker"],
            [timid],
            episodes=2000,
            tune=True,
            grid_size=3,
            output_dir=tmp_path,
        )
    trials = read_csv(tmp_path / "tuning.csv")
    assert {p.learning_rate for p in trials} == {0.000316, 0.001, 0.00316}
    assert {p.learning_rate for p in result.points} == {0.00316}
    assert not {p.seed for p in trials} & {p.seed for p in result.points}


def test_version_1_results_are_read_also_from_a_spreadsheet(tmp_path):
    fixture = Path(__file__).parents[1] / "fixtures" / "v1" / "results.csv"
    points = read_csv(fixture)
    assert (points[0].solver, points[0].episodes, points[-1].episodes) == (
        "localomd",
        100,
        None,
    )
    european = (
        fixture.read_text().replace(",", ";").replace(".", ",").replace("True", "TRUE")
    )
    (tmp_path / "results.csv").write_text(european + ";;;\n", "utf-8-sig")
    assert read_csv(tmp_path / "results.csv") == points


@pytest.fixture
def cluster(tmp_path):
    """A scheduler on loopback, and two worker processes in a folder of their own."""
    (tmp_path / "elsewhere").mkdir()
    with distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as local:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            local.scheduler_address,
        ]
        command += ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address=127.0.0.1:0"]
        workers = [
            subprocess.Popen([*command, f"--name={i}"], cwd=tmp_path / "elsewhere")
            for i in range(2)
        ]
        try:
            local.wait_for_workers(2, timeout=120)
            yield local, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_figures(
    cluster, tmp_path, monkeypatch
):
    local, workers = cluster
    monkeypatch.chdir(tmp_path)
    Path("only_here.efg").write_text(HEADER + BLUFF)
    fuse = tmp_path / "fuse"
    fuse.touch()

    def ends_its_first_worker(game, seed):
        with contextlib.suppress(FileNotFoundError):
            fuse.unlink()
            os._exit(1)
        return LocalOMDSolver(game, seed=seed)

    solvers = [Entrant("ours", ends_its_first_worker), "mccfr", "mccfr_python"]
    run = functools.partial(compare.run, ["only_here.efg"], solvers, episodes=1000)
    remote = run(output_dir="remote", scheduler=local.scheduler_address)
    assert [worker.poll() for worker in workers].count(1) == 1
    assert remote.failures == []
    assert figures(remote) == figures(run(output_dir="local"))


def test_on_a_cluster_an_entrant_that_cannot_be_pickled_fails_alone(cluster, tmp_path):
    lock = threading.Lock()
    solvers = [Entrant("locked", lambda game: lock), "mccfr"]
    options = {"episodes": 200, "seeds": 1, "scheduler": cluster[0].scheduler_address}
    with pytest.warns(UserWarning, match="locked .* failed.*pickle"):
        result = compare.run(["kuhn_poker"], solvers, output_dir=tmp_path, **options)
    assert {point.solver for point in result.points} == {"mccfr"}


def test_a_worker_trains_a_network_as_this_process_does(tmp_path, request):
    solvers = ["deep_localomd", briefly_trained("nfsp")]
    run = functools.partial(compare.run, "kuhn_poker", solvers, episodes=600, seeds=1)
    in_a_worker = run(workers=1, output_dir=tmp_path / "there")
    assert in_a_worker.failures == []
    request.getfixturevalue("in_this_process")
    assert figures(run(output_dir=tmp_path / "here")) == figures(in_a_worker)


@without_workers
def test_the_papers_experiment_runs_in_quick_mode(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with flagsaver.flagsaver(), warnings.catch_warnings(action="ignore"):
        example = runpy.run_path(str(EXAMPLES / "reproduce_paper.py"))
        assert example["main"](example["FLAGS"](["", "--quick"])) == 0
    out = capsys.readouterr().out
    points = read_csv(tmp_path / "paper_results" / "results.csv")
    curves = compare.Comparison(points, []).figure("episodes").axes[0].lines
    assert len(curves) == 4
    for line in curves:
        assert line.get_label() in out
        assert line.get_ydata()[-1] < line.get_ydata()[0]


HUGE = {"episodes": 2000, "exploit_episodes": 400, "match_episodes": 200, "seeds": 2}


@without_workers
def test_a_huge_game_gets_lower_bounds_and_matches(tmp_path, monkeypatch):
    solvers = ["localomd", "deep_localomd", "mccfr", "mccfr_python", "cfr_plus"]
    options = {**HUGE, "max_nodes": 20, "output_dir": tmp_path, "workers": 1}
    with pytest.warns(UserWarning, match="cfr_plus is left out"):
        result = compare.run("kuhn_poker", solvers, **options)
    assert result.failures == []
    names = {*solvers[:4], "uniform"}
    assert {point.solver for point in result.points} == names
    (uniform,) = (point for point in result.points if point.solver == "uniform")
    assert abs(uniform.nash_conv - 11 / 12) < 2 * uniform.margin
    assert (uniform.method, uniform.exact) == ("table", False)
    assert len(result.matches) == 2 * 5 * 4
    wins = [
        m.mean
        for m in result.matches
        if (m.solver, m.opponent) == ("localomd", "uniform")
    ]
    assert sum(wins) > 0.1
    assert ">= " in result.table()
    assert "against each column" in result.table()

    stored = read_csv(tmp_path / "results.csv")
    assert [(p, p.margin) for p in stored] == [(p, p.margin) for p in result.points]
    figure = compare.Comparison(stored, []).figure()
    assert figure.axes[0].get_ylabel() == "NashConv, lower bound (game units)"
    assert (tmp_path / "head_to_head.csv").read_text().count("\n") == 41

    def runs_made():
        made = []

        def executor(jobs, workers):
            made.extend(jobs)
            yield from ()

        monkeypatch.setattr(_executors, "on_local_cores", executor)
        again = compare.run("kuhn_poker", solvers[:4], **options)
        return len(made), again.matches

    assert runs_made() == (0, result.matches)
    monkeypatch.setitem(_provenance.versions(), "torch", "0.0")
    assert runs_made()[0] == 9


@pytest.mark.parametrize(
    ("name", "settings", "episodes"),
    [
        (
            "deep_cfr",
            {"advantage_network_train_steps": 60, "policy_network_train_steps": 150},
            6000,
        ),
        (
            "escher",
            {
                "value_traversals": 256,
                "regret_traversals": 512,
                "value_batch_steps": 32,
                "regret_batch_steps": 32,
                "avg_policy_batch_steps": 100,
            },
            6200,
        ),
        ("nfsp", {"min_buffer_size_to_learn": 128, "learn_every": 8}, 2500),
    ],
)
@without_workers
def test_open_spiels_neural_solvers_learn_and_count_their_episodes(
    name, settings, episodes, tmp_path
):
    entrant = compare.Entrant(name, functools.partial(BUILT_IN[name].make, **settings))
    result = compare.run(
        "kuhn_poker", entrant, episodes=episodes, seeds=1, output_dir=tmp_path
    )
    assert result.failures == []
    assert 0.7 * episodes < result.points[-1].episodes < 1.1 * episodes
    assert result.points[-1].nash_conv < 0.85  # Uniform play has 0.917.


def briefly_trained(name):
    steps = {
        "deep_cfr": ["advantage_network_train_steps", "policy_network_train_steps"],
        "escher": ["value_batch_steps", "regret_batch_steps", "avg_policy_batch_steps"],
        "nfsp": [],
    }
    settings = dict.fromkeys(steps[name], 2)
    return compare.Entrant(name, functools.partial(BUILT_IN[name].make, **settings))


@without_workers
def test_escher_follows_its_seed(tmp_path):
    def nash_convs(folder):
        result = compare.run(
            "kuhn_poker",
            briefly_trained("escher"),
            episodes=200,
            seeds=2,
            workers=1,
            output_dir=tmp_path / folder,
        )
        return {point.seed: point.nash_conv for point in result.points}

    found = nash_convs("first")
    assert len(set(found.values())) == 2
    assert nash_convs("again") == found


@pytest.mark.parametrize("name", ["deep_cfr", "escher", "nfsp"])
@without_workers
def test_a_neural_peer_keeps_to_a_small_budget(name, tmp_path):
    result = compare.run(
        "leduc_poker",
        briefly_trained(name),
        episodes=150,
        seeds=1,
        workers=1,
        output_dir=tmp_path,
    )
    assert result.failures == []
    assert 0 < result.points[-1].episodes <= 150


@without_workers
def test_deep_cfr_is_left_out_where_one_traversal_outlasts_the_budget(tmp_path):
    with pytest.warns(UserWarning, match="would outlast the budget"):
        result = compare.run(
            "phantom_ttt",
            ["deep_cfr", "localomd"],
            episodes=300,
            seeds=1,
            workers=1,
            output_dir=tmp_path,
        )
    assert {point.solver for point in result.points} == {"localomd", "uniform"}


@without_workers
def test_results_that_a_data_frame_has_saved_are_read_as_they_were(tmp_path):
    compare.run("kuhn_poker", ["cfr_plus", "mccfr"], episodes=1000, output_dir=tmp_path)
    path = tmp_path / "results.csv"
    expected = read_csv(path)
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    for row in rows:  # A column with gaps becomes one of floats.
        row["episodes"] = row["episodes"] and f"{row['episodes']}.0"
        row["learning_rate"] = row["learning_rate"] or "NA"
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    assert ",1000.0," in path.read_text()
    assert read_csv(path) == expected


@pytest.mark.parametrize(
    ("module", "solver"), [("tree", "nfsp"), ("torch", "deep_localomd")]
)
def test_a_missing_dependency_is_named_before_any_run(
    module, solver, tmp_path, monkeypatch
):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ModuleNotFoundError, match=f"{solver} needs .*pip install"):
        compare.run("kuhn_poker", ["mccfr", solver], output_dir=tmp_path / "results")
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(("low", "high"), [(0.31, 0.44), (0.07, 0.9), (100, 10**7)])
def test_plots_have_units_and_plain_ticks(low, high):
    fixture = Path(__file__).parents[1] / "fixtures" / "v1" / "results.csv"
    first = read_csv(fixture)[0]
    points = [
        first._replace(iterations=1 + (x > low), seconds=x, nash_conv=x)
        for x in (low, high)
    ]
    figure = compare.Comparison(points, []).figure()
    figure.draw_without_rendering()
    (panel,) = figure.axes
    assert panel.get_ylabel() == "NashConv (game units)"
    for axis in panel.xaxis, panel.yaxis:
        shown = [
            label.get_text()
            for tick, label in zip(
                axis.get_ticklocs(), axis.get_ticklabels(), strict=True
            )
            if low <= tick <= high
        ]
        assert 2 <= len(shown) <= 9
        assert all(low <= float(text.replace(",", "")) <= high for text in shown)
        assert not any(label.get_text() for label in axis.get_ticklabels(minor=True))


@without_workers
def test_a_run_is_reused_only_on_the_same_game(command):
    flags = "--games=efg_game(filename=g.efg)", "--solvers=mccfr", "--episodes=2e2"
    found = []
    for prize in 4, 4, 900:
        Path("g.efg").write_text(HEADER + BLUFF.replace("4, -4", f"{prize}, -{prize}"))
        _, _, err = command(*flags, "--solvers=cfr_plus", "--seeds=1", main=main)
        points = read_csv("comparison/results.csv")
        assert {point.solver for point in points} == {"mccfr", "cfr_plus"}
        found.append(("reused 2 runs" in str(err), points[0].utility_range))
    assert found == [(False, 8), (True, 8), (False, 1800)]


def test_a_factory_is_known_by_what_its_objects_modules_and_files_hold(tmp_path):
    layer = torch.nn.Linear(2, 2)
    settings = types.ModuleType("settings")
    settings.eta = 1
    file = tmp_path / "weights"
    file.write_text("1")

    def make(game):
        return [(layer, settings.eta, file) for _ in game]

    changes = (
        lambda: None,
        lambda: layer.bias.data.add_(1),
        lambda: vars(settings).update(eta=2),
        lambda: file.write_text("2"),
    )
    signatures = [_provenance.signature(make)]
    for change in changes:
        change()
        signatures.append(_provenance.signature(make))
    assert signatures[0] == signatures[1]
    assert len(set(signatures)) == 4


def test_every_built_in_solver_keeps_its_signature():
    for entrant in BUILT_IN.values():
        assert len({_provenance.signature(entrant.make) for _ in range(2)}) == 1


@without_workers
def test_a_compiled_class_gets_its_seed_and_an_unused_seed_is_noticed(tmp_path):
    def fixed(game):
        return pyspiel.OutcomeSamplingMCCFRSolver(game, seed=7)

    solvers = [
        Entrant("class", pyspiel.OutcomeSamplingMCCFRSolver),
        Entrant("x", fixed),
    ]
    with pytest.warns(UserWarning, match="Every seed gives x ") as caught:
        result = compare.run("kuhn_poker", solvers, episodes=200, output_dir=tmp_path)
    assert len(caught) == 1
    assert len({p.nash_conv for p in result.points if p.solver == "class"}) == 9


def test_a_compiled_solvers_policy_is_kept_without_its_game():
    game = efg(BLUFF)
    solver = pyspiel.OutcomeSamplingMCCFRSolver(game, seed=0)
    for _ in range(50):
        solver.run_iteration()
    policy = solver.average_policy()
    kept, _ = _matches._unpacked(_matches.packed(solver, policy), game)
    for state, _ in decisions(game):
        expected = policy.action_probabilities(state)
        assert kept.action_probabilities(state) == pytest.approx(expected)


def test_a_heading_may_have_any_case_and_spaces(tmp_path):
    clean = Path(__file__).parents[1] / "fixtures" / "v1" / "results.csv"
    heading, rows = clean.read_text().split("\n", 1)
    typed = f"\n{heading.upper().replace(',', ' , ')}\n   \n{rows.replace(',', ', ')}"
    (tmp_path / "results.csv").write_text(typed)
    assert read_csv(tmp_path / "results.csv") == read_csv(clean)


def test_a_scheduler_without_a_worker_says_so(monkeypatch):
    monkeypatch.setattr(_executors, "_PATIENCE", 0.1)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, **local) as empty,
        pytest.warns(UserWarning, match="has no worker"),
    ):
        list(_executors.on_cluster([], empty.scheduler_address))


def test_the_neural_peers_are_run_fairly(kuhn):
    def first_weights(network):
        return next(network.parameters()).tolist()

    agents = (_neural_peers.NFSP(kuhn, seed)._agents[0] for seed in (0, 1))
    first, second = (first_weights(each._rl_agent._q_network) for each in agents)
    assert first != second

    escher = _neural_peers.Escher(kuhn, 0, budget=200, avg_policy_batch_steps=8)
    escher._agent.cfg.value_batch_steps = escher._agent.cfg.regret_batch_steps = 2
    escher.iteration()
    assert table_of(escher.average_policy()) == table_of(escher.average_policy())

    steps = {"advantage_network_train_steps": 2, "policy_network_train_steps": 2}
    deep = _neural_peers.DeepCFR(kuhn, 0, budget=100, **steps)
    deep.iteration()
    assert deep._learn_advantage_network(0) is not None
