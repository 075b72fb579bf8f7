"""`SequenceForm` against OpenSpiel's tools, and the paper's example that uses it."""

import collections
import runpy
import types
from pathlib import Path

import numpy as np
import oracles
import pytest
from games import BLUFF, FORGETFUL, Coins, efg, largest_gap, load, table_of
from open_spiel.python.algorithms import expected_game_score, exploitability

import open_spiel_localomd as osl
from open_spiel_localomd import SequenceForm, compare

EXAMPLES = Path(__file__).parents[2] / "python_examples"
PAPER = runpy.run_path(str(EXAMPLES / "paper_algorithm_example.py"))["PaperLocalOMD"]
GAMES = {
    "bluff": lambda: efg(BLUFF),
    "dice": lambda: load("liars_dice(dice_sides=2)"),
    "three players": lambda: load("kuhn_poker(players=3)"),
    "general sum": lambda: load("matrix_bos"),
    "python": Coins,
}


@pytest.fixture(params=GAMES)
def played(request):
    """A form, with random strategies."""
    form = SequenceForm(GAMES[request.param]())
    rng = np.random.default_rng(0)
    weights = [rng.random(len(sets.actions)) for sets in form.infosets]
    return form, [form.strategy(p, each) for p, each in enumerate(weights)]


def test_values_and_nash_conv_are_open_spiels(played):
    form, strategies = played
    policy = form.policy(strategies)
    plans = [form.plan(p, each) for p, each in enumerate(strategies)]
    root = form.game.new_initial_state()
    values = expected_game_score.policy_value(root, [policy] * len(plans))
    for p, plan in enumerate(plans):
        assert form.utilities(p, plans) @ plan == pytest.approx(values[p])
        assert form.strategy(p, plan) == pytest.approx(strategies[p])
        assert form.strategies(policy)[p] == pytest.approx(strategies[p])
    if len(plans) == 2:
        assert plans[0] @ form.payoffs @ plans[1] == pytest.approx(values[0])
    assert form.nash_conv(strategies) == pytest.approx(
        exploitability.nash_conv(form.game, policy)
    )


@pytest.mark.parametrize("name", ["bluff", "dice", "three players", "general sum"])
def test_its_sets_are_the_games(name):
    form = SequenceForm(GAMES[name]())
    oracle = oracles.Oracle(form.game)
    balanced = oracle.balanced()
    for p, sets in enumerate(form.infosets):
        assert sorted(sets.strings) == sorted(k for q, k in oracle.past if q == p)
        moves = [None]
        for x, key in enumerate(sets.strings):
            own = slice(sets.first[x], sets.first[x] + sets.count[x])
            past = oracle.past[p, key]
            assert list(sets.actions[own]) == oracle.actions[p, key]
            assert sets.depth[x] == len(past)
            assert moves[sets.parent[x]] == (past[-1] if past else None)
            assert form.balanced(p)[own] == pytest.approx(balanced[p, key])
            moves += [((p, key), action) for action in sets.actions[own]]
        with pytest.raises(ValueError, match="read-only"):
            sets.parent[0] = 1


def test_samples_have_the_mean_and_the_reach_of_their_strategies(kuhn):
    form = SequenceForm(kuhn)
    strategies = [form.strategy(p, np.arange(13.0) % 5) for p in range(2)]
    plans = list(map(form.plan, range(2), strategies))
    rng = np.random.default_rng(0)
    episodes = [form.sample(strategies, rng) for _ in range(4000)]
    mean = np.mean([each.returns[0] for each in episodes])
    assert mean == pytest.approx(plans[0] @ form.payoffs @ plans[1], abs=0.1)
    firsts = collections.Counter(each.sequences[0][0] for each in episodes)
    for sequence, count in firsts.items():
        assert count / 4000 == pytest.approx(plans[0][sequence] / 3, abs=0.03)


def test_bad_arrays_and_games_are_named(kuhn):
    form = SequenceForm(kuhn)
    plans = [form.plan(p, form.uniform(p)) for p in range(2)]
    with pytest.raises(ValueError, match=r"no distribution.*strategy\(player, plan\)"):
        form.nash_conv(plans)
    with pytest.raises(ValueError, match="13 sequences"):
        form.plan(0, np.ones(12))
    with pytest.raises(ValueError, match=r"imperfect recall.*LocalOMDSolver"):
        SequenceForm(efg(FORGETFUL))
    with pytest.raises(ValueError, match="use utilities"):
        _ = SequenceForm(load("kuhn_poker(players=3)")).payoffs


def test_the_papers_example_is_the_papers_solver():
    game = load("liars_dice(dice_sides=3)")
    example = PAPER(game)
    example.rng = types.SimpleNamespace(random=oracles.splitmix(1).__next__)
    solver = osl.LocalOMDSolver.paper(game, seed=1)
    for _ in range(200):
        example.iteration()
        solver.iteration()
    for name in "current_policy", "average_policy":
        tables = (table_of(getattr(each, name)()) for each in (example, solver))
        assert largest_gap(*tables) < 1e-9


@pytest.mark.usefixtures("in_this_process")
def test_the_example_enters_a_comparison(tmp_path, kuhn):
    entrant = compare.Entrant("a", PAPER)
    result = compare.run([kuhn], entrant, episodes=2000, seeds=1, output_dir=tmp_path)
    assert 0.01 < result.points[-1].nash_conv < 0.4
