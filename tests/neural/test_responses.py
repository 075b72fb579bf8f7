"""Training against an opponent, and from a trained policy."""

import copy
import pickle

import pyspiel
import pytest
from games import always, largest_gap, load, table_of, weights
from open_spiel.python.algorithms import expected_game_score
from open_spiel.python.policy import UniformRandomPolicy
from torch import nn

import open_spiel_localomd as osl
from open_spiel_localomd import DeepLocalOMDSolver

pytestmark = pytest.mark.filterwarnings("ignore:.*(no Nash guarantee|tensor)")


def narrow(shape, outputs):
    return nn.Linear(*shape, outputs)


def value_in_seat(game, policy, opponent, seat):
    seated = [opponent] * game.num_players()
    seated[seat] = policy
    return expected_game_score.policy_value(game.new_initial_state(), seated)[seat]


@pytest.fixture(scope="module")
def trained(kuhn):
    solver = DeepLocalOMDSolver(kuhn, seed=0, width=32)
    solver.run(300)
    return copy.copy(solver.average_policy())


@pytest.mark.learns
def test_the_response_to_uniform_play_in_leduc_nears_its_known_value(leduc):
    uniform = UniformRandomPolicy(leduc)
    solver = DeepLocalOMDSolver(leduc, seed=0, opponent=uniform, width=64)
    solver.run(250)
    policy = solver.average_policy().to_tabular()
    mean = sum(value_in_seat(leduc, policy, uniform, seat) for seat in range(2)) / 2
    assert 2.25 < mean < 2.374


def test_each_seat_gets_its_turn_even_in_batches_of_one(kuhn):
    asked = []

    class Passing:
        def action_probabilities(self, state):
            asked.append(state.current_player())
            return {0: 1.0}

    solver = DeepLocalOMDSolver(kuhn, 0, opponent=Passing(), batch_size=1, width=8)
    solver.run(0)
    for round_ in range(4):
        asked.clear()
        solver.iteration()
        assert set(asked) == {1 - round_ % 2}


@pytest.mark.parametrize("kind", ["uniform", "table", "network"])
def test_an_opponent_of_ours_is_stored_and_the_run_resumes_exactly(kind, tmp_path):
    game = load("go(board_size=6)")  # Its episodes outlast a round.
    opponent = UniformRandomPolicy(game)
    if kind != "uniform":
        make = osl.LocalOMDSolver if kind == "table" else DeepLocalOMDSolver
        rival = make(game, seed=1)
        rival.run(2)
        opponent = rival.average_policy()
    solver = DeepLocalOMDSolver(game, 0, opponent=opponent, width=8, batch_size=3)
    solver.run(2)
    assert len(set(solver._learner.pool_state.seats)) == 2
    solver.save(tmp_path / "run")
    runs = [osl.load(tmp_path / "run"), osl.load(tmp_path / "run", opponent=opponent)]
    if kind != "uniform":
        rival.run(2)  # The solver has a snapshot of it.
    for each in solver, *runs:
        each.run(3)
    assert weights(runs[0]) == weights(runs[1]) == weights(solver)
    with pytest.raises(ValueError, match="opponent cannot be changed"):
        osl.load(tmp_path / "run", opponent=always(game, 0))


@pytest.mark.parametrize("kind", ["policy", "bot"])
def test_an_opponent_that_is_code_is_passed_again(kuhn, kind, tmp_path):
    opponent = always(kuhn, 1)
    if kind == "bot":
        opponent = lambda player: pyspiel.make_uniform_random_bot(player, 0)  # noqa: E731
    solver = DeepLocalOMDSolver(kuhn, seed=0, opponent=opponent, width=8)
    solver.run(3)
    assert solver.driver == "python"
    solver.save(tmp_path / "run")
    with pytest.raises(ValueError, match=r"pass it again.*opponent="):
        osl.load(tmp_path / "run")
    for each in osl.load(tmp_path / "run", opponent=opponent), copy.deepcopy(solver):
        assert weights(each) == weights(solver)
        each.run(1)
        assert each.settings["opponent"] is opponent


@pytest.mark.learns
def test_a_run_starts_as_its_initial_policy_and_loses_no_ground(
    kuhn, trained, tmp_path
):
    solver = DeepLocalOMDSolver(kuhn, seed=1, initial_policy=trained)
    solver.run(0)
    assert largest_gap(table_of(solver.current_policy()), table_of(trained)) == 0
    start = osl.nash_conv(kuhn, trained)
    for _ in range(4):
        solver.run(25)
        # It circles the equilibrium within 0.01. Without a head start it loses 0.06.
        assert solver.nash_conv() < start + 0.015
    solver.save(tmp_path / "run")
    copies = osl.load(tmp_path / "run"), pickle.loads(pickle.dumps(solver))
    for each in solver, *copies:
        each.run(2)
    assert weights(copies[0]) == weights(copies[1]) == weights(solver)


def test_an_initial_policy_brings_its_own_network(kuhn, tmp_path):
    first = DeepLocalOMDSolver(kuhn, seed=0, network=narrow, width=8)
    first.run(5)
    policy = first.average_policy()
    DeepLocalOMDSolver(kuhn, initial_policy=policy).save(tmp_path / "run")
    resumed = osl.load(tmp_path / "run", network=narrow)
    assert table_of(resumed.average_policy()) == table_of(policy)


def test_the_command_starts_from_a_policy_file_and_resumes(command, trained):
    trained.save("start")
    flags = "--solver=deep_localomd", "--initial_policy=start", "--checkpoint=run"
    assert command(*flags, "--iterations=1")[0] == 0
    assert command(*flags, "--iterations=2")[0] == 0
    assert osl.load("run").nash_conv() < 2 * osl.nash_conv(trained.game, trained)


@pytest.mark.parametrize("name", ["initial_policy", "opponent"])
def test_a_network_of_a_like_game_serves_with_a_warning(name, trained, tmp_path):
    with pytest.warns(UserWarning, match="a different game"):
        solver = DeepLocalOMDSolver(
            load("misere(game=kuhn_poker())"), **{name: trained}
        )
    solver.run(2)
    solver.save(tmp_path / "run")
    assert weights(osl.load(tmp_path / "run")) == weights(solver)
    assert str(trained.game) == "kuhn_poker()"


def test_each_mismatch_is_named(kuhn, leduc, trained):
    table = osl.balanced_policy(kuhn)
    for game, keywords, words in [
        (kuhn, {"initial_policy": trained, "width": 8}, "width=32, not 8"),
        (kuhn, {"initial_policy": trained, "tensor": "observation"}, "has tensor="),
        (kuhn, {"initial_policy": trained, "network": narrow}, "other layers"),
        (
            leduc,
            {"initial_policy": trained},
            r"shape \(11,\) against \(30,\), actions 2",
        ),
        (kuhn, {"initial_policy": table}, "must be a NetworkPolicy"),
        (
            leduc,
            {"opponent": trained},
            "opponent is for kuhn_poker.*actions 2 against 3",
        ),
        (kuhn, {"opponent": "mcts"}, "must be an OpenSpiel policy"),
    ]:
        with pytest.raises((TypeError, ValueError), match=words):
            DeepLocalOMDSolver(game, **keywords)
