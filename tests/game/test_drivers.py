"""The native driver against the Python one, and when each runs."""

import copy
import gc
import re
import threading
import warnings

import psutil
import pyspiel
import pytest
from games import (
    BLUFF,
    HEADER,
    REGISTERED,
    assert_valid_along_playouts,
    efg,
    learned,
    load,
)
from open_spiel.python import policy

import open_spiel_localomd as osl
from open_spiel_localomd import LocalOMDSolver
from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.drivers import choice
from open_spiel_localomd._game.drivers.game_copies import private_copies

DRIVERS = ("native", "python")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def tree_bytes(solver):
    tree = solver._tree
    arrays = (tree.nodes, tree.chance, tree.returns) if tree else ()
    sets = solver._table.infosets
    return [a.tobytes() for a in (*arrays, sets.records, sets.listed_actions)]


@pytest.mark.parametrize("name", REGISTERED)
def test_a_registered_game_trains_alike_on_both_drivers_or_is_refused(name, tmp_path):
    game = load(name)
    try:
        solver = LocalOMDSolver(game, seed=0, max_nodes=3000)
    except ValueError as error:
        assert re.search("abstraction=|mean-field|number its actions", str(error))
        return
    rounds = 60 if game.max_game_length() < 50 and "bridge" not in name else 1
    solver.run(rounds)
    assert_valid_along_playouts(solver.average_policy(), playouts=1)
    solver.save(tmp_path / "run")
    given = game if "normal_form" in name else None  # Its string leaves out its game.
    assert learned(osl.load(tmp_path / "run", given)) == learned(solver)
    if solver.driver == "python":
        assert type(game).__module__ != "pyspiel" or "python_" in str(game)
    elif not kinds.has_sampled_chance(game):
        other = LocalOMDSolver(load(name), seed=0, max_nodes=3000, driver="python")
        other.run(rounds)
        assert (learned(other), tree_bytes(other)) == (
            learned(solver),
            tree_bytes(solver),
        )


@pytest.mark.parametrize(
    ("name", "make", "keywords"),
    [
        ("liars_dice", LocalOMDSolver, {}),
        ("leduc_poker", LocalOMDSolver, {"max_nodes": 900}),
        ("phantom_ttt", LocalOMDSolver, {"abstraction": "observation"}),
        ("phantom_ttt_ir", LocalOMDSolver, {"threads": 2}),
        ("dark_hex", LocalOMDSolver.paper, {}),
        ("dark_hex", osl.IXOMDSolver, {}),
    ],
)
def test_longer_runs_agree_too(name, make, keywords):
    solvers = [make(load(name), seed=0, driver=d, **keywords) for d in DRIVERS]
    for solver in solvers:
        solver.run(3000)
    assert tuple(solver.driver for solver in solvers) == DRIVERS
    assert learned(solvers[0]) == learned(solvers[1])
    assert tree_bytes(solvers[0]) == tree_bytes(solvers[1])


def test_a_checkpoint_moves_between_the_drivers(tmp_path):
    whole = LocalOMDSolver(load("phantom_ttt"), seed=0, driver="native")
    solver = copy.deepcopy(whole)
    for driver in (*DRIVERS, "native"):
        solver.save(tmp_path / "run")
        solver = osl.load(tmp_path / "run", driver=driver)
        assert solver.driver == copy.deepcopy(solver).driver == driver
        solver.run(500)
    whole.run(1500)
    assert learned(solver) == learned(whole)


def test_a_table_given_as_a_policy_needs_no_python(leduc):
    balanced = osl.balanced_policy(leduc)
    solvers = [
        LocalOMDSolver.paper(
            leduc, sampling=p, initial_policy=p, engine="online", seed=0
        )
        for p in (balanced, balanced.to_tabular())
    ]
    for solver in solvers:
        solver.run(300)
    assert tuple(solver.driver for solver in solvers) == DRIVERS
    assert learned(solvers[0]) == learned(solvers[1])


@pytest.mark.parametrize(
    ("name", "keywords", "words"),
    [
        ("python_kuhn_poker", {}, "written in Python"),
        ("misere(game=python_kuhn_poker())", {}, "written in Python"),
        ("python_iterated_prisoners_dilemma", {}, "written in Python"),
        ("kuhn_poker", {"rate": lambda visit: 1}, "your own rate"),
        ("kuhn_poker", {"abstraction": str}, "your own abstraction"),
        ("kuhn_poker", {"sampling": policy.TabularPolicy}, "your own sampling"),
    ],
)
def test_what_calls_python_gets_the_python_driver(name, keywords, words):
    game = load(name)
    keywords = {k: v(game) if k == "sampling" else v for k, v in keywords.items()}
    assert LocalOMDSolver(game, engine="online", **keywords).driver == "python"
    with pytest.raises(ValueError, match=words):
        LocalOMDSolver(game, driver="native", **keywords)


@pytest.mark.parametrize("variable", ["PATH", "CXX"])
def test_without_a_compiler_it_falls_back_and_says_so_once(variable, monkeypatch):
    native = LocalOMDSolver(load("phantom_ttt"), seed=0)
    native.run(200)
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setenv(variable, "/nonexistent")
    monkeypatch.setattr(choice, "_told", set())
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        LocalOMDSolver(load("kuhn_poker")).run(10)
        assert said == []  # A compiler would not have helped.
        for _ in range(2):
            solver = LocalOMDSolver(load("phantom_ttt"), seed=0)
            solver.run(200)
    assert (native.driver, solver.driver, len(said)) == (*DRIVERS, 1)
    assert "C++ compiler" in str(said[0].message)
    assert learned(solver) == learned(native)
    with pytest.raises(ValueError, match=r"C\+\+ compiler"):
        LocalOMDSolver(load("kuhn_poker"), driver="native")


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("threads", [1, 2])
def test_a_games_cpp_error_is_raised_and_leaves_the_solver_usable(
    driver, threads, tmp_path
):
    game = load("tic_tac_toe")
    solver, twin = (
        LocalOMDSolver(game, engine="online", seed=0, driver=driver, threads=threads)
        for _ in range(2)
    )
    solver.run(4096)
    # Games are careful, so make the grown tree replay a move on a cell that is taken.
    nodes = solver._engine.grown_tree.nodes
    actions = nodes["action"].copy()
    nodes["action"] = 0
    with pytest.raises(pyspiel.SpielError, match="CellState::kEmpty"):
        solver.run(4096)
    nodes["action"] = actions
    solver.save(tmp_path / "run")
    solver.run(8192 - solver.iterations)
    twin.run(8192)
    assert learned(solver) == learned(twin)


def test_a_string_that_is_not_utf_8_is_an_error(tmp_path):
    text = (HEADER + BLUFF.replace("low, called", "appelé")).encode("latin-1")
    (tmp_path / "game.efg").write_bytes(text)
    game = pyspiel.load_game("efg_game", {"filename": str(tmp_path / "game.efg")})
    with pytest.raises((pyspiel.SpielError, UnicodeDecodeError), match=r"(?i)utf-8"):
        LocalOMDSolver(game, driver="native")
    valid = LocalOMDSolver(efg(BLUFF.replace("low,", "é€𝄞")), driver="native")
    assert "é€𝄞".encode() in valid._table.infosets.keys.tobytes()


def test_the_native_driver_trains_without_the_gil():
    solver = LocalOMDSolver(load("leduc_poker"), seed=0, engine="online")
    solver.run(200_000)  # The table is whole now, so Python is not called again.
    one_call = threading.Thread(target=solver._play, args=[200_000])
    one_call.start()
    seen = set()
    while one_call.is_alive():
        seen.add(solver.iterations)
    assert len(seen) > 10  # With the GIL held, only the start and the end are seen.


@pytest.mark.parametrize(
    ("name", "copies"),
    [
        ("colored_trails", 2),
        ("goofspiel(num_cards=4)", 2),
        ("add_noise(game=kuhn_poker(),epsilon=1.0,seed=1)", 0),
        ("negotiation", 0),
    ],
)
def test_threads_get_games_of_their_own_unless_those_would_differ(name, copies):
    game = load(name)
    own = private_copies(game, 2)
    assert len({id(each) for each in own} - {id(game)}) == copies
    handle = choice.DriverChoice(game).open(threads=2).handle
    assert (len(handle.sessions), handle.frees_gil) == (copies or 1, copies > 0)


def test_nothing_leaks_over_half_a_million_episodes():
    def resident():
        gc.collect()
        return psutil.Process().memory_info().rss

    game = load("leduc_poker")
    solver = LocalOMDSolver(game, engine="online", max_nodes=1, seed=0, driver="native")
    solver.run(50_000)
    before = resident()
    solver.run(250_000)
    assert resident() - before < 4e6  # The least allocation is 32 bytes.
