"""Choosing an engine, and the online engine's memory."""

import sys

import pyspiel
import pytest
from games import assert_valid_along_playouts, learned, load
from open_spiel.python import policy

import open_spiel_localomd as osl
from open_spiel_localomd import LocalOMDSolver
from open_spiel_localomd._game.flat import tree, walk
from open_spiel_localomd._game.inspection import size


def test_auto_chooses_by_the_number_of_histories():
    for max_nodes, engine in (9457, "tree"), (9456, "online"), (100, "online"):
        assert LocalOMDSolver(load("leduc_poker"), max_nodes=max_nodes).engine == engine


@pytest.mark.parametrize(
    ("name", "nodes"), [("liars_dice", 294_883), ("tic_tac_toe", 549_946)]
)
def test_the_size_estimate_is_close(name, nodes):
    assert nodes / 1.25 < size.estimate(load(name), 10**9) < nodes * 1.25


@pytest.mark.parametrize("name", ["phantom_ttt", "liars_dice(numdice=2)", "chess"])
def test_a_huge_game_is_not_walked_at_all(name, monkeypatch):
    monkeypatch.delattr(tree, "Walk")
    game = load(name)
    solver = LocalOMDSolver(game)
    assert solver.engine == "online"
    with pytest.raises(ValueError, match=r"max_nodes.*engine='online'"):
        LocalOMDSolver(game, engine="tree")
    with pytest.raises(ValueError, match="head_to_head"):
        solver.nash_conv()


@pytest.mark.parametrize(
    "make", [LocalOMDSolver, LocalOMDSolver.paper, osl.IXOMDSolver]
)
def test_the_memory_limit_stops_a_run_and_loses_nothing(make, tmp_path):
    game = pyspiel.load_game("phantom_ttt")
    solver, unlimited = make(game, seed=0, memory_limit=1), make(game, seed=0)
    for limit in range(100_000, 400_000, 37_000):
        solver.memory_limit = limit
        with pytest.raises(osl.MemoryLimitError, match="raise memory_limit"):
            solver.run(10**6)
        assert 0.7 * limit < solver.memory <= limit
        solver.save(tmp_path / "run")
        solver = osl.load(tmp_path / "run")
    assert_valid_along_playouts(solver.average_policy())
    solver.memory_limit = 10**9
    solver.run(1500 - solver.iterations)
    unlimited.run(1500)
    assert learned(solver) == learned(unlimited)


def test_a_round_that_fails_is_taken_up_again(leduc):
    class Flaky(policy.UniformRandomPolicy):
        calls, period = 0, 7

        def action_probabilities(self, state, player_id=None):
            self.calls += 1
            if self.calls % self.period == 0:
                raise InterruptedError
            return super().action_probabilities(state, player_id)

    steady = Flaky(leduc)
    steady.period = 10**9
    flaky, smooth = (
        LocalOMDSolver.paper(
            leduc, sampling=s, engine="online", updates="alternating", seed=0
        )
        for s in (Flaky(leduc), steady)
    )
    failures = 0
    while flaky.iterations < 100:
        try:
            flaky.iteration()
        except InterruptedError:
            failures += 1
    smooth.run(100)
    assert failures > 10
    assert learned(flaky) == learned(smooth)


def test_it_learns_to_beat_uniform_play_on_a_huge_game():
    game = pyspiel.load_game("phantom_ttt")
    solver = LocalOMDSolver(game, seed=0)
    solver.run(20_000)
    result = osl.head_to_head(game, solver.average_policy()).overall
    assert result.mean - result.margin > 0.1


def test_a_long_walk_shows_progress_on_a_terminal_alone(capsys, monkeypatch):
    monkeypatch.setattr(walk, "_BAR_DELAY", 0)
    LocalOMDSolver(load("liars_dice"))
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    LocalOMDSolver(load("liars_dice"))
    assert "Walking the tree" in capsys.readouterr().err
