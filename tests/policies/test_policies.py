"""Our policies in OpenSpiel's tools, and the functions of policies."""

import numpy as np
import pyspiel
import pytest
from games import FORGETFUL, efg, largest_gap, table_of
from open_spiel.python import policy
from open_spiel.python.algorithms import (
    best_response,
    evaluate_bots,
    expected_game_score,
    exploitability,
)
from open_spiel.python.bots.policy import PolicyBot

from open_spiel_localomd import LocalOMDSolver, balanced_policy, head_to_head, kappa


@pytest.fixture(scope="module", params=["tree", "online"])
def solver(request, leduc):
    solver = LocalOMDSolver(leduc, seed=0, engine=request.param)
    solver.run(300)  # Too few for the online engine to meet every set.
    return solver


def test_every_evaluator_agrees_with_nash_conv(leduc, solver):
    ours, compiled = solver.average_policy(), solver.average_policy().to_pyspiel()
    root = leduc.new_initial_state()
    results = [
        exploitability.nash_conv(leduc, ours),
        exploitability.nash_conv(leduc, ours, use_cpp_br=True),
        exploitability.nash_conv(leduc, ours.to_tabular()),
        2 * exploitability.exploitability(leduc, ours),
        sum(
            best_response.BestResponsePolicy(leduc, p, ours).value(root) for p in (0, 1)
        ),
        pyspiel.nash_conv(leduc, compiled),
        2 * pyspiel.exploitability(leduc, compiled),
        pyspiel.TabularBestResponseMDP(leduc, compiled).nash_conv().nash_conv,
    ]
    assert results == pytest.approx([solver.nash_conv()] * len(results), abs=1e-9)


def test_bots_play_it(leduc, solver):
    rng = np.random.RandomState(0)
    bots = [PolicyBot(p, rng, solver.average_policy()) for p in (0, 1)]
    games = [
        evaluate_bots.evaluate_bots(leduc.new_initial_state(), bots, rng)
        for _ in range(50)
    ]
    assert np.sum(games) == 0
    assert np.any(games)


def test_head_to_head_brackets_the_exact_value(kuhn):
    first, second = LocalOMDSolver(kuhn, seed=0), LocalOMDSolver.paper(kuhn, seed=0)
    first.run(5000)
    second.run(20)
    ours, theirs, root = (
        first.average_policy(),
        second.average_policy(),
        kuhn.new_initial_state(),
    )
    uniform = policy.UniformRandomPolicy(kuhn)
    for opponent, same in (
        (theirs, theirs),
        (theirs.to_pyspiel(), theirs),
        (None, uniform),
    ):
        match = head_to_head(kuhn, ours, opponent, episodes=3000, confidence=0.999)
        exact = [
            expected_game_score.policy_value(root, [ours, same])[0],
            expected_game_score.policy_value(root, [same, ours])[1],
        ]
        for estimate, value in zip(
            (*match.seats, match.overall), (*exact, np.mean(exact)), strict=True
        ):
            assert abs(estimate.mean - value) < estimate.margin < 0.11


@pytest.mark.parametrize(
    ("name", "sets", "balanced", "uniform"),
    [
        ("kuhn_poker", 6, 12, [18, 12]),
        ("leduc_poker", 468, 1092, [1968, 2484]),
        ("liars_dice", 12288, 24570, [10090944, 3411018]),
    ],
)
def test_kappa_has_its_known_values(name, sets, balanced, uniform):
    game = pyspiel.load_game(name)
    assert kappa(game, balanced_policy(game)) == pytest.approx([balanced] * 2)
    measured = kappa(game, policy.UniformRandomPolicy(game))
    assert measured == pytest.approx(uniform)
    assert [len(k.local) for k in measured] == [sets] * 2


def test_a_state_that_is_not_the_policys_is_an_error(kuhn, leduc):
    simultaneous = pyspiel.load_game("matrix_rps").new_initial_state()
    with pytest.raises(ValueError, match="convert_to_turn_based"):
        balanced_policy(kuhn).action_probabilities(simultaneous, 0)
    with pytest.raises(ValueError, match="no information set"):
        balanced_policy(kuhn)(leduc.new_initial_state().child(0).child(1))
    with pytest.raises(ValueError, match="No player moves"):
        balanced_policy(kuhn)(kuhn.new_initial_state())


def test_an_online_policy_is_the_initial_one_where_it_has_not_been(leduc):
    balanced = balanced_policy(leduc)
    solver = LocalOMDSolver.paper(leduc, engine="online", initial_policy=balanced)
    assert largest_gap(table_of(solver.average_policy()), table_of(balanced)) < 1e-12


@pytest.mark.filterwarnings("ignore:.*imperfect recall")
@pytest.mark.parametrize("engine", ["tree", "online"])
def test_under_imperfect_recall_a_query_and_an_export_merge_alike(engine):
    game = efg(FORGETFUL)
    solver = LocalOMDSolver(game, engine=engine, seed=0)
    solver.run(500)
    for view in (solver.average_policy(), solver.current_policy()):
        assert largest_gap(table_of(view), table_of(view.to_pyspiel(), game)) < 1e-7
