"""Recurrent policies: what they remember, and all that plays or keeps them."""

import pickle
import random

import numpy as np
import pyspiel
import pytest
import torch
from games import decisions, load, weights
from memory_games import Recall
from open_spiel.python import rl_agent_policy, rl_environment
from open_spiel.python.algorithms import exploitability
from torch import nn

import open_spiel_localomd as osl
from open_spiel_localomd import DeepLocalOMDSolver
from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._play import recurrence, remembering

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(no Nash guarantee|own chance events)"
)
SMALL = {"seed": 0, "recurrent": True, "width": 16, "batch_size": 8}
OSHI_ZUMO = "oshi_zumo(coins=3,size=1,horizon=3)"


def opinionated(game, **keywords):
    """A policy whose answer depends on every input, without training."""
    policy = DeepLocalOMDSolver(game, **SMALL | keywords).average_policy()
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for weight in policy._actor.parameters():
            weight.copy_(0.3 * torch.randn(weight.shape, generator=generator))
    return policy


def playout(game, seed):
    """Yields a copy of each state in which a player moves, and the move."""
    rng = random.Random(seed)
    state = game.new_initial_state()
    while not state.is_terminal():
        action = rng.choice(state.legal_actions())
        if not state.is_chance_node():
            yield state.clone(), action
        state.apply_action(action)


def answer(policy, state):
    return list(policy.action_probabilities(state).values())


@pytest.mark.learns
def test_the_first_of_many_cards_is_named_twenty_moves_later():
    game = Recall(delay=20, distracts=True)
    solver = DeepLocalOMDSolver(game, **SMALL | {"width": 32, "batch_size": 16})
    solver.run(160)
    match = osl.head_to_head(game, solver.average_policy(), episodes=100)
    assert match.seats[0].mean > 0.9  # Without a memory it is 0.25.


def test_the_traces_are_the_weighted_sums_of_a_players_own_turns():
    game = load("skat")
    form = opinionated(game)._form
    events = {player: [] for player in range(3)}
    for state, action in playout(game, seed=1):
        own = events[state.current_player()]
        tensor = state.observation_tensor()
        past = np.reshape(own, (len(own), len(tensor) + form.actions))
        halving = 0.5 ** np.arange(len(own))
        expected = [*tensor, *past.sum(axis=0), *halving[::-1] @ past, *halving @ past]
        (inputs,) = recurrence.Memory.at(state, form).inputs(tensor).dense
        assert inputs == pytest.approx(expected, abs=recurrence.FAINTEST)
        own.append([*tensor, *np.eye(form.actions)[action]])
    assert len(events[0]) >= 10


@pytest.mark.parametrize("name", ["leduc_poker(suit_isomorphism=True)", OSHI_ZUMO])
def test_histories_that_a_player_cannot_tell_apart_get_one_answer(name):
    game = load(name)
    policy = opinionated(game, tensor="observation")
    by_set, by_tensor = {}, {}
    for state, _ in decisions(game):
        player = state.current_player()
        given = tuple(answer(policy, state))
        key = player, state.information_state_string()
        by_set.setdefault(key, set()).add(given)
        seen = player, *state.observation_tensor(), *state.legal_actions()
        by_tensor.setdefault(seen, set()).add(given)
    assert max(map(len, by_set.values())) == 1
    assert max(map(len, by_tensor.values())) > 1  # So it does remember.


def test_a_resampled_state_does_not_leak_the_true_cards():
    game = load("gin_rummy")
    policy = opinionated(game)
    sampler = pyspiel.UniformProbabilitySampler(0, 0.0, 1.0)
    state, _ = list(playout(game, seed=0))[12]
    mover = state.current_player()
    same_hand = state.resample_from_infostate(mover, sampler)
    assert answer(policy, same_hand) == answer(policy, state)
    other_hand = state.resample_from_infostate(1 - mover, sampler)
    with pytest.raises(ValueError, match="does not follow from its history"):
        policy.action_probabilities(other_hand)


@pytest.mark.parametrize("driver", ["python", "auto"])
def test_training_reads_what_the_policy_is_later_given(driver):
    game = load("skat")  # It has forced moves, of which the bridge keeps no record.
    form = opinionated(game)._form
    games = remembering.lockstep_for([form], DriverChoice(game, driver).open(threads=1))
    slots = np.arange(2)
    for seed in range(2):  # The second episodes take over the slots.
        games.place(slots, games.random_keys(2, seed))
        found = games.step(slots)
        while len(found.slots):
            inputs = games.tensors(found.slots, form).dense[:: form.seats]
            for slot, row in zip(found.slots, inputs, strict=True):
                state = game.new_initial_state()
                for move in games.histories(np.array([slot])).ids.tolist():
                    state.apply_action(move if move >= 0 else -1 - move)
                memory = recurrence.Memory.at(state, form)
                assert (row == memory.inputs(state.observation_tensor()).dense).all()
            found = games.step(
                found.slots, found.legal.ids[found.legal.offsets[1:] - 1]
            )


def test_a_run_resumes_bit_for_bit_in_the_middle_of_its_episodes(tmp_path):
    solver = DeepLocalOMDSolver(load("skat"), **SMALL)
    solver.run(3)
    assert len(solver._learner.pool_state.keys) > 0
    solver.save(tmp_path / "run")
    resumed = osl.load(tmp_path / "run")
    for each in solver, resumed:
        each.run(4)
    assert weights(resumed) == weights(solver)
    assert resumed.settings["recurrent"] is True


def test_a_policy_keeps_its_memory_in_a_file_a_pickle_and_a_new_run(tmp_path):
    game = load("skat")
    policy = opinionated(game)
    policy.save(tmp_path / "policy")
    state, _ = list(playout(game, seed=0))[-9]
    for kept in (
        osl.load_policy(tmp_path / "policy"),
        pickle.loads(pickle.dumps(policy)),
        DeepLocalOMDSolver(game, initial_policy=policy).average_policy(),
    ):
        assert answer(kept, state) == answer(policy, state)
    with pytest.raises(ValueError, match="initial_policy has recurrent=True"):
        DeepLocalOMDSolver(game, initial_policy=policy, recurrent=False)


def test_the_exported_module_takes_and_returns_the_state():
    game = load("skat")
    policy = opinionated(game)
    module = policy.to_torch()
    previous = dict.fromkeys(range(3), -1)
    states = dict.fromkeys(range(3), torch.ones(1, module.state_size))
    program = None
    for state, action in playout(game, seed=2):
        player = state.current_player()
        arguments = (
            torch.tensor([state.observation_tensor()]),
            torch.tensor([state.legal_actions_mask()]).bool(),
            torch.tensor([player]),
            torch.tensor([previous[player]]),
            states[player],
        )
        program = program or torch.export.export(module, arguments).module()
        probabilities, states[player] = program(*arguments)
        previous[player] = action
        given = probabilities[0, state.legal_actions()].tolist()
        assert given == pytest.approx(answer(policy, state), abs=1e-4)


@pytest.mark.parametrize("include_full_state", [False, True])
def test_an_agent_gives_the_policys_answers_in_episode_after_episode(
    include_full_state,
):
    game = load("skat")
    policy = opinionated(game)
    environment = rl_environment.Environment(
        game, include_full_state=include_full_state
    )
    agents = [policy.agent(player, seed=player) for player in range(3)]
    for _ in range(3):
        time_step = environment.reset()
        while not time_step.last():
            state = environment.get_state
            output = agents[state.current_player()].step(time_step)
            given = output.probs[state.legal_actions()]
            assert given == pytest.approx(answer(policy, state))
            time_step = environment.step([output.action])
        for agent in agents:
            agent.step(time_step)


def test_the_three_measures_agree_with_openspiel():
    game = load(OSHI_ZUMO)
    policy = opinionated(game)
    exact = exploitability.nash_conv(game, policy)
    assert osl.nash_conv(game, policy) == pytest.approx(exact, abs=1e-5)
    found = osl.exploit(game, policy, episodes=1000)
    assert abs(found.mean - exact) < 0.1 * exact + 2 * found.margin
    found = osl.exploit(game, policy, episodes=100, method="network")
    assert found.mean < exact + 2 * found.margin

    table = policy.to_pyspiel()
    other = pyspiel.UniformRandomPolicy(game)
    value = pyspiel.expected_returns(game.new_initial_state(), [table, other], -1, True)
    match = osl.head_to_head(game, policy, episodes=4000).seats[0]
    assert abs(match.mean - value[0]) < 2 * match.margin


@pytest.mark.learns
def test_a_game_with_its_own_randomness_is_played_but_not_replayed():
    random.seed(0)  # The game draws from this.
    game = Recall(delay=4, shuffles=True)
    solver = DeepLocalOMDSolver(game, **SMALL | {"batch_size": 32})
    solver.run(60)
    policy = solver.average_policy()

    def bot(player):
        return pyspiel.make_uniform_random_bot(player, 0)

    for opponent in None, bot:
        assert osl.head_to_head(game, policy, opponent, episodes=50).seats[0].mean > 0.8
    bots = [policy.bot(0, seed=0), bot(1)]
    wins = [pyspiel.evaluate_bots(game.new_initial_state(), bots, 0) for _ in range(30)]
    assert np.mean(wins, axis=0)[0] > 0.8
    with pytest.raises(ValueError, match=r"own randomness.*bot\(\)"):
        policy.action_probabilities(game.new_initial_state())


def test_what_cannot_know_the_past_says_what_to_use(kuhn):
    with pytest.raises(ValueError, match=r"action_probabilities.*to_torch"):
        opinionated(kuhn).batch_probabilities(np.zeros((1, 11)), [[True, True]], [0])
    forgetful = load("dark_hex_ir(board_size=2)")
    with pytest.raises(ValueError, match="information states forget"):
        opinionated(forgetful, tensor="observation").to_pyspiel()
    with pytest.warns(UserWarning, match="recurrent=True gives it a memory"):
        DeepLocalOMDSolver(load("skat"), width=8)


@pytest.mark.learns
def test_a_users_network_and_a_recurrent_opponent_train():
    game = Recall(delay=2)
    solver = DeepLocalOMDSolver(
        game,
        network=lambda shape, outputs: nn.Linear(*shape, outputs),
        opponent=opinionated(game),
        **SMALL | {"batch_size": 64},
    )
    solver.run(150)
    assert osl.head_to_head(game, solver.average_policy()).seats[0].mean > 0.8


def test_another_game_is_refused(kuhn, leduc):
    policy = opinionated(kuhn)
    state, _ = list(playout(leduc, seed=3))[2]
    with pytest.raises(ValueError, match="game that it was made for"):
        policy.action_probabilities(state)
    with pytest.raises(ValueError, match="pass a policy for this game"):
        osl.head_to_head(leduc, policy)


def test_an_agent_that_sees_only_its_own_turns_forgets_each_episode(leduc):
    policy = opinionated(leduc)
    environment = rl_environment.Environment(leduc)
    environment.seed(0)
    agents = [policy.agent(player, seed=player) for player in range(2)]
    for _ in range(6):
        step = environment.reset()
        while not step.last():
            output = agents[step.current_player()].step(step)
            for action, p in policy(environment.get_state).items():
                assert output.probs[action] == pytest.approx(p, abs=1e-5)
            step = environment.step([output.action])


def test_an_agent_that_is_asked_out_of_order_raises(kuhn):
    agents = {player: opinionated(kuhn).agent(player) for player in range(2)}
    joint = rl_agent_policy.JointRLAgentPolicy(kuhn, agents, use_observation=False)
    with pytest.raises(ValueError, match="use the policy itself"):
        osl.nash_conv(kuhn, joint)
