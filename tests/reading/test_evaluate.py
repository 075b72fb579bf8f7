"""`evaluate` against OpenSpiel's own tools and values worked by hand."""

import csv

import numpy as np
import pyspiel
import pytest
from games import BLUFF, FORGETFUL, HEADER, Coins, always, efg, load, table_of
from open_spiel.python.algorithms import (
    action_value,
    best_response,
    expected_game_score,
)
from open_spiel.python.policy import TabularPolicy

import open_spiel_localomd as osl


def random_policy(game):
    return TabularPolicy(game).copy_with_noise(alpha=1, beta=1)


@pytest.fixture(autouse=True)
def seeded():
    np.random.seed(0)


@pytest.mark.parametrize(
    "name",
    ["kuhn_poker", "kuhn_poker(players=3)", "liars_dice(dice_sides=2)", "tiny_hanabi"],
)
def test_values_gains_and_responses_are_open_spiels(name):
    game = load(name)
    policy = random_policy(game)
    found = osl.evaluate(game, policy)
    root = game.new_initial_state()
    players = game.num_players()
    values = expected_game_score.policy_value(root, [policy] * players)
    assert found.values == pytest.approx(values)
    for p in range(players):
        best = best_response.BestResponsePolicy(game, p, policy).value(root)
        assert found.gains[p] == pytest.approx(best - values[p])
        response = [found.best_response(p)] * players
        assert expected_game_score.policy_value(root, response)[p] == pytest.approx(
            best
        )
    assert found.nash_conv == pytest.approx(osl.nash_conv(game, policy))


@pytest.mark.parametrize("name", ["kuhn_poker", "liars_dice(dice_sides=3)"])
def test_each_decision_is_open_spiels(name):
    game = load(name)
    policy = random_policy(game)
    found = osl.evaluate(game, policy)
    calculator = action_value.TreeWalkCalculator(game)
    theirs = calculator([policy, policy], policy)
    for i, state in enumerate(policy.states):
        at = found.at(state)
        values = {a: theirs.action_values[i][a] for a in state.legal_actions()}
        assert at == found.at(at.information_state, state.current_player())
        assert at.action_values == pytest.approx(values)
        assert at.probabilities == pytest.approx(policy.action_probabilities(state))
        assert at.own_reach == pytest.approx(theirs.player_reach_probs[i])
        allowed = theirs.counterfactual_reach_probs[i]
        assert at.counterfactual_reach == pytest.approx(allowed)
        assert at.reach == pytest.approx(at.own_reach * allowed)
        mean = sum(at.probabilities[a] * value for a, value in values.items())
        assert at.regret == pytest.approx(max(values.values()) - mean)


def test_beliefs_follow_bayes_rule(kuhn):
    policy = TabularPolicy(kuhn)
    policy.policy_for_key("0")[:] = 0.8, 0.2
    policy.policy_for_key("2")[:] = 0.4, 0.6
    beliefs = osl.evaluate(kuhn, policy).beliefs("1b")
    assert beliefs == pytest.approx({(0, 1, 1): 0.25, (2, 1, 1): 0.75})


def test_a_decision_that_is_never_reached_is_marked(kuhn):
    found = osl.evaluate(kuhn, always(kuhn, 1))
    ruled_out = found.at("2p")
    assert (ruled_out.reached, ruled_out.own_reach, ruled_out.regret) == (False, 1, 0)
    assert (ruled_out.assumes_mistakes, ruled_out.action_values) == (True, {0: 1, 1: 2})
    assert found.beliefs("2p") == {(0, 2, 0): 0.5, (1, 2, 0): 0.5}
    avoided = found.at("2pb")
    assert (avoided.reached, avoided.action_values) == (False, {0: -1, 1: 2})
    assert found.beliefs("2pb") == {(2, 0, 0, 1): 0.5, (2, 1, 0, 1): 0.5}
    assert found.at("2").reached and not avoided.assumes_mistakes


def test_off_the_path_it_is_the_limit_of_small_mistakes_and_a_blunder_shows(leduc):
    policy = TabularPolicy(leduc)
    array = policy.action_probability_array
    array *= np.random.default_rng(0).random(array.shape) > 0.5
    array[array.sum(axis=1) == 0, 1] = 1
    array /= array.sum(axis=1, keepdims=True)
    ours = osl.evaluate(leduc, policy).rows()
    array += 1e-7 * (TabularPolicy(leduc).action_probability_array - array)
    theirs = osl.evaluate(leduc, policy).rows()
    assert not any(row["assumes_mistakes"] for row in theirs)
    assert max(row["regret"] for row in ours if row["assumes_mistakes"]) > 5
    values = ([row["action_value"] for row in rows] for rows in (ours, theirs))
    assert np.allclose(*values, atol=1e-3)


def test_a_forgetful_set_weighs_its_histories_by_all_their_moves():
    game = efg(FORGETFUL)
    policy = TabularPolicy(game)
    policy.action_probability_array[0] = 0.25, 0.75
    state = game.new_initial_state().child(0).child(1)
    with pytest.warns(UserWarning, match="upper bounds"):
        found = osl.evaluate(game, policy)
    at = found.at(state)
    assert found.beliefs(state) == {(0, 1): 0.25, (1, 0): 0.75}
    assert (at.reach, at.action_values) == (0.5, {0: -0.25, 1: 1.25})
    assert len(found.rows()) == 6
    with pytest.raises(ValueError, match="imperfect recall"):
        found.best_response(0)


def test_it_is_a_snapshot_of_a_live_policy():
    solver = osl.ExactLocalOMDSolver(Coins())
    found = osl.evaluate(solver.game, solver.current_policy())
    solver.run(100)
    assert found.at("seat 0").probabilities == {0: 0.5, 1: 0.5}
    assert found.at("seat 0").action_values == {0: 0.5, 1: 0}


def test_the_table_has_a_files_names_as_text(tmp_path):
    (tmp_path / "g.efg").write_text(HEADER + BLUFF.replace("facing", "=1+1"))
    game = osl.load_game(tmp_path / "g.efg")
    solver = osl.ExactLocalOMDSolver(game, fixed={"=1+1": {"fold": 1}})
    found = osl.evaluate(game, solver.average_policy())
    found.save_csv(tmp_path / "g.csv")
    with open(tmp_path / "g.csv", encoding="utf-8-sig", newline="") as file:
        written = {(r["set_name"], r["action_name"]): r for r in csv.DictReader(file)}
    assert len(written) == len(found.rows()) == 11
    assert written["'=1+1", "fold"]["action_value"] == "-1.0"
    assert written["'=1+1", "fold"]["player_name"] == "B"
    assert written["high, called", "show"]["action_value"] == "2.0"
    assert found.at("high").reach == pytest.approx(1 / 3)
    with pytest.raises(KeyError, match="Did you mean 'high'"):
        found.at("hihg")


@pytest.mark.parametrize("engine", ["tree", "online"])
def test_to_dict_has_every_set(kuhn, engine):
    solver = osl.LocalOMDSolver(kuhn, seed=0, engine=engine)
    solver.run(2)
    policy = solver.average_policy()
    flat = {
        (p, key): at
        for p, own in policy.to_dict(by_player=True).items()
        for key, at in own.items()
    }
    assert flat == table_of(policy)


def test_a_game_that_is_too_big_is_refused(leduc):
    with pytest.raises(ValueError, match="evaluate would see more than max_nodes"):
        osl.evaluate(leduc, pyspiel.UniformRandomPolicy(leduc), max_nodes=100)


def test_the_command_prints_values_and_writes_its_own_report(command, tmp_path):
    flags = "--solver=exact_localomd", "--iterations=300"
    for _ in range(2):
        status, out, _ = command(*flags, "--report=page.html")
        assert status == 0
    assert "2b   Pass 0.000  Bet 1.000  values -1 +2\n" in out
    assert "kuhn_poker" in (tmp_path / "page.html").read_text("utf-8")
    (tmp_path / "mine.html").write_text("<!DOCTYPE html><p>Mine")
    assert "is not a report" in command(*flags, "--report=mine.html")[2][0]
    assert "whole tree" in command("--game=phantom_ttt", "--report=big.html")[2][0]


def test_dust_does_not_count_as_play_but_a_long_line_does(tmp_path):
    moves = "".join(
        f'p "" 1 {i + 1} "move {i}" {{ "stop" "go" }} 0\nt "" 1 "" {{ 0 0 }}\n'
        for i in range(300)
    )
    (tmp_path / "chain.efg").write_text(f'EFG 2 R "" {{ "A" "B" }}\n{moves}t "" 1')
    game = osl.load_game(tmp_path / "chain.efg")
    last = osl.evaluate(game, pyspiel.UniformRandomPolicy(game)).at("move 299")
    assert (last.reached, last.reach) == (True, 0.5**299)
    lock = {"move 1": {"stop": 1, "go": 1e-15}}
    found = osl.evaluate(
        game, osl.ExactLocalOMDSolver(game, fixed=lock).average_policy()
    )
    assert [found.at(f"move {i}").reached for i in range(3)] == [True, True, False]
