"""The interface that all solvers share."""

import gc
import math
import threading
import warnings
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyspiel
import pytest
from games import TABULAR, decisions, key_of, largest_gap, learned, load, table_of
from open_spiel.python import policy
from open_spiel.python.algorithms import exploitability

import open_spiel_localomd as osl
from open_spiel_localomd import LocalOMDSolver

EVERY_SOLVER = [
    *((name, "tree") for name in TABULAR),
    *((name, "online") for name in ("localomd", "localomd_paper", "ixomd")),
]


@pytest.mark.filterwarnings("ignore:.*no Nash guarantee")
@pytest.mark.parametrize(
    ("name", "limit"),
    [("kuhn_poker", 0.17), ("leduc_poker", 3.07), ("kuhn_poker(players=3)", 0.22)],
)
def test_it_meets_the_limits_that_open_spiel_sets_for_mccfr(name, limit):
    np.random.seed(39823987)
    game = pyspiel.load_game(name)
    solver = LocalOMDSolver(game)
    for _ in range(10_000):
        solver.iteration()
    conv = exploitability.nash_conv(game, solver.average_policy())
    assert conv < limit
    assert solver.nash_conv() == pytest.approx(conv, abs=1e-9)
    assert solver.episodes == 10_000 * game.num_players()


@pytest.mark.parametrize(
    "keywords",
    [
        {"regularizer": "tsallis"},
        {"regularizer": "euclidean"},
        {"rate": "adaptive"},
        {"baseline": "infoset", "stratified": False},
        {"updates": "simultaneous"},
        {"engine": "online"},
    ],
    ids=str,
)
def test_each_variant_converges(kuhn, keywords):
    solver = LocalOMDSolver(kuhn, seed=0, **keywords)
    solver.run(40_000)
    assert solver.nash_conv() < 0.03


@pytest.mark.parametrize(("name", "engine"), EVERY_SOLVER)
def test_the_average_is_the_mean_of_realization_plans(name, engine):
    game = load("liars_dice(dice_sides=2)")
    solver = TABULAR[name](game, seed=0, engine=engine)
    pasts = {key_of(state): past for state, past in decisions(game)}
    summed = defaultdict(lambda: defaultdict(float))
    for t in range(1, 61):
        weight = t ** {"localomd": 1 + (engine != "tree"), "vr_mccfr": 1}.get(name, 0)
        current = table_of(solver.current_policy())
        for x, past in pasts.items():
            reach = math.prod(current[y][a] for y, a in past)
            for action, p in current[x].items():
                summed[x][action] += weight * reach * p
        solver.iteration()
    mean = {
        x: {a: w / sum(s.values()) for a, w in s.items()} for x, s in summed.items()
    }
    single = (name, engine) == ("localomd", "online")
    assert largest_gap(table_of(solver.average_policy()), mean) < (
        1e-6 if single else 1e-12
    )


@pytest.mark.parametrize(("name", "engine"), EVERY_SOLVER)
def test_run_is_iteration_whatever_comes_between(kuhn, name, engine, tmp_path):
    bulk, single, other = (
        TABULAR[name](kuhn, seed=s, engine=engine) for s in (1, 1, 2)
    )
    bulk.run(2100)  # Past two refreshes, where there are any.
    for i in range(2100):
        (single.iteration if i % 2 else single.run_iteration)()
        other.iteration()
        if i % 250 == 0:
            table_of(single.average_policy())
            table_of(single.current_policy())
            single.nash_conv()
            single.save(tmp_path / "run")
    assert learned(bulk) == learned(single) != learned(other)


def test_numpys_global_seed_repeats_a_run(kuhn):
    results = []
    for seed in (7, 7, 8):
        np.random.seed(seed)
        solver = LocalOMDSolver(kuhn)
        np.random.seed(None)  # From here on the solver has its own state.
        solver.run(100)
        results.append(learned(solver))
    assert results[0] == results[1] != results[2]


def test_a_policy_is_a_live_view_that_outlives_its_solver(kuhn):
    solver = LocalOMDSolver(kuhn, seed=0)
    view = solver.average_policy()
    solver.run(5000)
    conv = solver.nash_conv()
    del solver
    gc.collect()
    assert exploitability.nash_conv(kuhn, view) == pytest.approx(conv, abs=1e-9)


def test_progress_shows_a_bar(kuhn, capsys):
    LocalOMDSolver(kuhn).run(1e3, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("engine", ["tree", "online"])
def test_one_solver_stays_consistent_across_threads(leduc, engine):
    shared, alone = (LocalOMDSolver(leduc, seed=0, engine=engine) for _ in range(2))
    with ThreadPoolExecutor(3) as pool:
        tasks = [
            pool.submit(shared.run, 4000),
            pool.submit(lambda: [shared.iteration() for _ in range(2000)]),
            pool.submit(lambda: [shared.nash_conv() for _ in range(10)]),
        ]
    assert np.isfinite(tasks[2].result()).all()
    alone.run(6000)
    assert learned(shared) == learned(alone)


def test_the_tree_engine_trains_without_the_gil(leduc):
    solver = LocalOMDSolver(leduc, seed=0)
    one_call = threading.Thread(target=solver._play, args=[300_000])
    one_call.start()
    seen = set()
    while one_call.is_alive():
        seen.add(solver.iterations)
    assert len(seen) > 3  # With the GIL held, only the start and the end could be seen.


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"learning_rate": -1}, ValueError, "learning_rate must be positive"),
        ({"learning_rate": math.nan}, ValueError, "learning_rate must be positive"),
        ({"learning_rate": 1e300}, ValueError, "would overflow"),
        ({"learning_rate": "1"}, TypeError, "must be a number"),
        ({"rate": "adaptiv"}, ValueError, "Unknown rate 'adaptiv'.*'adaptive'"),
        ({"rate": 0.1}, ValueError, "learning_rate"),
        ({"sampling": {}}, ValueError, "Unknown sampling.*OpenSpiel policy"),
        ({"baseline": "none"}, ValueError, "Unknown baseline"),
        ({"engine": "gpu"}, ValueError, "Unknown engine"),
        ({"refresh": "yes"}, TypeError, "True or False"),
        ({"seed": -2}, ValueError, "seed must be at least 0"),
        ({"budget": 10}, ValueError, "only.*optimal"),
        ({"rate": "optimal", "refresh": True}, ValueError, "never changes"),
        ({"epsilon": 0.6}, TypeError, "no epsilon.*sampling="),
        ({"driver": "c++"}, ValueError, "Unknown driver"),
        ({"threads": 0}, ValueError, "threads must be at least 1"),
        ({"edition": 2}, TypeError, "unexpected keyword argument .edition"),
        ({"rates": "count"}, TypeError, "'rates'. Did you mean rate"),
        ({"abstraction": "cards"}, ValueError, "Unknown abstraction.*a function"),
        ({"abstraction": len, "engine": "tree"}, ValueError, "leave out abstraction"),
        ({"abstraction": lambda state: 1}, TypeError, "must return a string"),
        ({"baseline": "growing", "rate": "optimal"}, ValueError, "whole tree"),
        ({"engine": "online", "baseline": "history"}, ValueError, "baseline='infoset'"),
        ({"engine": "online", "sampling": "balanced"}, ValueError, "sampling='auto'"),
        ({"engine": "online", "rate": "optimal"}, ValueError, "rate='adaptive'"),
        ({"engine": "online", "track_regret": True}, ValueError, "head_to_head"),
        ({"engine": "tree", "max_nodes": 57}, ValueError, "more than max_nodes=57"),
        ({"memory_limit": 100}, osl.MemoryLimitError, "raise memory_limit"),
    ],
)
def test_a_bad_keyword_is_named(kuhn, keywords, error, words):
    with pytest.raises(error, match=words):
        LocalOMDSolver(kuhn, **keywords)


def test_other_bad_arguments_are_named(kuhn):
    with pytest.raises(TypeError, match=r"pyspiel.load_game\('kuhn_poker'\)"):
        LocalOMDSolver("kuhn_poker")
    with pytest.raises(ValueError, match="not in the published algorithm"):
        LocalOMDSolver.paper(kuhn, baseline="history")
    with pytest.raises(ValueError, match="iterations must be at least 0"):
        LocalOMDSolver(kuhn).run(-1)
    with pytest.raises(ValueError, match="track_regret=True"):
        LocalOMDSolver(kuhn).regrets()
    with pytest.raises(ValueError, match="use LocalOMDSolver or IXOMDSolver"):
        osl.BalancedCFRSolver(kuhn, engine="online")


@pytest.mark.parametrize("engine", ["tree", "online"])
@pytest.mark.parametrize("keyword", ["sampling", "initial_policy"])
@pytest.mark.parametrize(
    ("odds", "words"),
    [([1, 0], "probability 0"), ([1, 1], "sum to 2"), ([math.nan, 1], "NaN")],
)
def test_a_bad_policy_is_named_with_its_set(kuhn, engine, keyword, odds, words):
    bad = policy.TabularPolicy(kuhn)
    bad.policy_for_key("1pb")[:] = odds
    with pytest.raises(
        ValueError, match=f"{keyword} gives .*{words}.*'1pb' of player 0"
    ):
        LocalOMDSolver(
            kuhn, engine=engine, baseline=None, seed=0, **{keyword: bad}
        ).run(500)


def test_a_live_policy_given_as_sampler_stays_fixed(kuhn):
    source = LocalOMDSolver(kuhn, seed=0)
    make = lambda: LocalOMDSolver.paper(  # noqa: E731
        kuhn, sampling=source.average_policy(), engine="online", seed=0
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        early, late = make(), make()
    early.run(50)
    source.run(1000)
    late.run(50)
    assert learned(early) == learned(late)
