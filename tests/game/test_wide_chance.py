"""Chance nodes with many outcomes."""

import numpy as np
import pytest
from games import efg, learned, weights
from toys import dealt, heads

import open_spiel_localomd as osl


def uneven(size):
    odds = np.random.default_rng(0).random(size) * (1 + 4 * (np.arange(size) % 3 == 2))
    odds[5] = 0
    return odds / odds.sum()


@pytest.mark.parametrize("engine", ["tree", "online"])
def test_a_wide_deal_is_drawn_fairly_and_listed_no_more(engine):
    odds = uneven(700)
    game = dealt(list(enumerate(odds)))
    solver = osl.LocalOMDSolver(game, seed=0, engine=engine)
    game.listings.clear()
    solver.run(20_000)
    assert len(game.listings) <= 1
    prize = 1 + odds @ (np.arange(700) % 3)
    assert heads(solver.average_policy()) == pytest.approx(2 / (prize + 3), abs=0.01)


def lottery(size):
    """A takes a sure 0.5 or draws a number from 0 to 2. B only looks on."""
    odds = uneven(size)
    listed = " ".join(f'"{i}" {p:.20f}' for i, p in enumerate(odds))
    leaves = "".join(f't "" {i + 2} "" {{ {i % 3}, -{i % 3} }}\n' for i in range(size))
    choice = 'p "" 1 1 "" { "sure" "draw" } 0\nt "" 1 "" { 0.5, -0.5 }\n'
    return efg(f'{choice}c "" 1 "" {{ {listed} }} 0\n{leaves}')


def test_the_heap_is_the_mean_of_the_values_and_resumes_exactly(tmp_path):
    game = lottery(77)
    solver = osl.LocalOMDSolver(game, seed=0)
    solver.run(300)
    engine, tree = solver._engine, solver._tree
    children = engine._values[0, tree.nodes["children"][2] :]
    assert engine._heaps[0, 1] == pytest.approx(tree.chance @ children)
    assert engine._heaps[0, 1] != 0
    solver.save(tmp_path / "run")
    resumed = osl.load(tmp_path / "run", game)
    for each in solver, resumed:
        each.run(300)
    assert learned(resumed) == learned(solver)


@pytest.mark.parametrize("kind", [osl.LocalOMDSolver, osl.DeepLocalOMDSolver])
def test_both_drivers_draw_alike(kind):
    is_table = kind is osl.LocalOMDSolver
    keywords = {"engine": "online"} if is_table else {"width": 8}
    found = []
    for driver in "native", "python":
        solver = kind(lottery(300), seed=0, driver=driver, **keywords)
        solver.run(500 if is_table else 3)
        found.append((learned if is_table else weights)(solver))
    assert found[0] == found[1]


def test_a_measure_in_between_costs_one_more_listing_at_most():
    game = dealt(list(enumerate(uneven(700))))
    solver = osl.LocalOMDSolver(game, seed=0, engine="online")
    solver.run_until(iterations=10)
    osl.head_to_head(game, solver.average_policy(), episodes=4)
    game.listings.clear()
    solver.run(500)
    assert len(game.listings) <= 1
