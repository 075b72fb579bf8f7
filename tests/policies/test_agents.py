"""Policies as agents of `rl_environment`, and in the simultaneous form of a game."""

import numpy as np
import pyspiel
import pytest
from games import CONSTANT_SUM, efg, load
from open_spiel.python import rl_agent, rl_environment
from open_spiel.python.algorithms import expected_game_score, exploitability
from open_spiel.python.policy import TabularPolicy

import open_spiel_localomd as osl

GOOFSPIEL = "goofspiel(num_cards=3,imp_info=True)"
OBSERVATION = rl_environment.ObservationType.OBSERVATION


def trained(kind, game, **keywords):
    if kind == "table":
        solver = osl.LocalOMDSolver(game, seed=0, **keywords)
    else:
        solver = osl.DeepLocalOMDSolver(game, seed=0, width=16, **keywords)
    solver.run(30)
    return solver.average_policy()


def episode(environment, policy, seed):
    """Plays as OpenSpiel's examples do, and compares each answer with the policy's."""
    agents = [policy.agent(player, seed=2 * seed + player) for player in range(2)]
    time_step = environment.reset()
    while not time_step.last():
        outputs = [agent.step(time_step, is_evaluation=True) for agent in agents]
        movers = [0, 1]
        if not time_step.is_simultaneous_move():
            movers = [time_step.current_player()]
            assert outputs[1 - movers[0]].action is None
        for player in movers:
            expected = policy.action_probabilities(environment.get_state, player)
            probabilities = outputs[player].probs
            assert probabilities[list(expected)] == pytest.approx(
                list(expected.values())
            )
            assert probabilities.sum() == pytest.approx(1)
        time_step = environment.step([outputs[player].action for player in movers])
    assert [agent.step(time_step) for agent in agents] == [None, None]
    return environment.get_state.returns()[0]


@pytest.mark.parametrize("full_state", [False, True])
@pytest.mark.parametrize("name", ["kuhn_poker", GOOFSPIEL])
@pytest.mark.parametrize("kind", ["table", "network"])
def test_agents_get_the_policys_exact_value(kind, name, full_state):
    policy = trained(kind, load(name))
    assert isinstance(policy.agent(0), rl_agent.AbstractAgent)
    environment = rl_environment.Environment(
        pyspiel.load_game(name), include_full_state=full_state
    )
    environment.seed(0)
    returns = [episode(environment, policy, seed) for seed in range(100)]
    root = policy.game.new_initial_state()
    exact = expected_game_score.policy_value(root, [policy] * 2)[0]
    assert abs(np.mean(returns) - exact) < 3 * np.std(returns) / 10


def test_a_network_names_the_tensor_that_its_environment_must_give(leduc):
    policy = trained("network", leduc, tensor="observation")
    with pytest.raises(ValueError, match=r"ObservationType\.OBSERVATION"):
        episode(rl_environment.Environment(leduc), policy, 0)
    episode(rl_environment.Environment(leduc, observation_type=OBSERVATION), policy, 0)
    with pytest.raises(ValueError, match="make the environment from that game"):
        episode(rl_environment.Environment("kuhn_poker"), policy, 0)


def test_a_table_asks_for_the_state_where_a_tensor_cannot_stand_for_its_key(leduc):
    forgetful = rl_environment.Environment(leduc, observation_type=OBSERVATION)
    forgetful.seed(0)
    solver = osl.LocalOMDSolver(leduc, seed=0)
    solver.run(3000)
    with pytest.raises(ValueError, match=r"does not tell.*include_full_state=True"):
        for seed in range(50):
            episode(forgetful, solver.average_policy(), seed)
    policy = trained("table", load("phantom_ttt"))
    with pytest.raises(ValueError, match=r"cannot be walked.*include_full_state=True"):
        episode(rl_environment.Environment("phantom_ttt"), policy, 0)
    episode(
        rl_environment.Environment("phantom_ttt", include_full_state=True), policy, 0
    )


@pytest.mark.parametrize("kind", ["table", "network"])
def test_a_policy_is_as_exploitable_in_the_simultaneous_game_as_in_its_own(kind):
    original = pyspiel.load_game(GOOFSPIEL)
    policy = trained(kind, pyspiel.convert_to_turn_based(original))
    found = exploitability.nash_conv(original, policy)
    assert found == pytest.approx(osl.nash_conv(policy.game, policy), rel=1e-5)


@pytest.mark.parametrize("side", ["policy", "bot"])
@pytest.mark.parametrize("rival", ["uniform", "python", "bot"])
def test_a_match_in_the_simultaneous_game_has_the_exact_value(side, rival):
    original = pyspiel.load_matrix_game("matrix_brps")
    policy = trained("table", pyspiel.convert_to_turn_based(original))
    theirs = TabularPolicy(original)
    if rival == "python":
        theirs.action_probability_array[:] = [0.7, 0.1, 0.2]
    opponent = {
        "uniform": None,
        "python": theirs,
        "bot": lambda player: pyspiel.make_uniform_random_bot(player, 5),
    }[rival]
    ours = policy if side == "policy" else lambda player: policy.bot(player, seed=1)
    match = osl.head_to_head(original, ours, opponent, episodes=1500)
    root = original.new_initial_state()
    for seat, found in enumerate(match.seats):
        own = list(policy.action_probabilities(root, seat).values())
        exact = own @ original.row_utilities() @ theirs.action_probability_array[0]
        assert abs(found.mean - exact) < 2 * found.margin < 4  # The game is symmetric.


def test_a_bot_plays_the_simultaneous_game_in_open_spiels_own_loop():
    original = pyspiel.load_game("oshi_zumo(coins=4,size=1,min_bid=1)")
    policy = trained("table", pyspiel.convert_to_turn_based(original))
    bots = [policy.bot(player, seed=player) for player in range(2)]
    returns = [
        pyspiel.evaluate_bots(original.new_initial_state(), bots, seed)[0]
        for seed in range(300)
    ]
    exact = expected_game_score.policy_value(
        policy.game.new_initial_state(), [policy] * 2
    )
    assert abs(np.mean(returns) - exact[0]) < 3 * np.std(returns) / np.sqrt(300)


def test_a_simultaneous_state_needs_a_player_and_the_same_game():
    policy = osl.balanced_policy(load("matrix_rps"))
    with pytest.raises(ValueError, match="pass player_id"):
        policy.action_probabilities(pyspiel.load_game("matrix_rps").new_initial_state())
    other = pyspiel.load_game("matrix_brps")
    with pytest.raises(ValueError, match="not the turn-based form"):
        policy.action_probabilities(other.new_initial_state(), 1)
    with pytest.raises(ValueError, match="not the turn-based form"):
        osl.head_to_head(other, policy)


@pytest.mark.parametrize("is_matrix", [False, True])
def test_the_full_state_of_a_game_that_has_no_name_is_played(is_matrix):
    game = trained_on = efg(CONSTANT_SUM)
    if is_matrix:
        game = pyspiel.create_matrix_game([[2, -1], [-1, 1]], [[-2, 1], [1, -1]])
        trained_on = pyspiel.convert_to_turn_based(game)
    solver = osl.LocalOMDSolver(trained_on, seed=0)
    solver.run(100)
    policy = solver.average_policy()
    environment = rl_environment.Environment(game, include_full_state=True)
    probabilities = policy.agent(0).step(environment.reset()).probs
    expected = policy.action_probabilities(environment.get_state, 0)
    assert probabilities[list(expected)].tolist() == list(expected.values())
