"""`DeepLocalOMDSolver` on every kind of game, with any network, and when it fails."""

import copy
import signal
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from batches import one_batch
from games import (
    FLOP_HOLDEM,
    Coins,
    SeenCoins,
    assert_valid_along_playouts,
    decisions,
    load,
    table_of,
    weights,
)
from open_spiel.python.algorithms import expected_game_score, exploitability
from torch import nn

import open_spiel_localomd as osl
from open_spiel_localomd import DeepLocalOMDSolver
from open_spiel_localomd._neural import optimizer
from open_spiel_localomd._tabular.hooks import CoverageWatch

EXAMPLES = Path(__file__).parents[2] / "python_examples"
SMALL = {"seed": 0, "width": 32}


def plain(shape, outputs):
    return nn.Sequential(
        nn.Flatten(), nn.LazyLinear(16), nn.ReLU(), nn.Linear(16, outputs)
    )


@pytest.mark.filterwarnings("ignore:.*no Nash guarantee")
@pytest.mark.parametrize(
    ("name", "rounds", "limit"),
    [
        ("kuhn_poker", 200, 0.1),
        ("kuhn_poker(players=3)", 300, 0.25),
        ("matrix_pd", 100, 0.3),
        ("tiny_hanabi", 120, 0.3),
    ],
)
@pytest.mark.learns
def test_it_nears_an_equilibrium(name, rounds, limit):
    solver = DeepLocalOMDSolver(load(name), **SMALL)
    solver.run(rounds)
    assert exploitability.nash_conv(solver.game, solver.average_policy()) < limit


@pytest.mark.parametrize(("size", "scale", "shift"), [(1e9, 1e-6, 5), (1e-9, 1e12, 0)])
@pytest.mark.learns
def test_the_scale_of_tensors_and_payoffs_does_not_matter(size, scale, shift):
    game = SeenCoins(scale, shift)
    game.size = size
    solver = DeepLocalOMDSolver(game, batch_size=64, **SMALL)
    solver.run(150)
    assert solver.driver == "python"
    assert solver.nash_conv() / scale < 0.2  # Uniform play has 0.5.


@pytest.mark.parametrize(
    ("name", "warned"),
    [
        ("phantom_ttt", []),
        ("pig(winscore=8)", ["observation tensor"]),
        ("dark_chess(board_size=4)", ["observation tensor"]),
        ("catch", ["observation tensor"]),
        ("leduc_poker(players=3)", ["no Nash guarantee"]),
        (
            "negotiation",
            ["no Nash guarantee", "the seed does not control", "observation tensor"],
        ),
        ("universal_poker(bettingAbstraction=fullgame,stack=3000 3000)", []),
    ],
)
def test_both_drivers_train_alike_and_warn_once(name, warned):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solver = DeepLocalOMDSolver(load(name), batch_size=8, driver="native", **SMALL)
        solver.run(6)
    assert [
        words in str(w.message) for words, w in zip(warned, caught, strict=True)
    ] == [True] * len(warned)
    assert_valid_along_playouts(solver.average_policy(), playouts=1)
    with warnings.catch_warnings(action="ignore"):
        other = DeepLocalOMDSolver(load(name), batch_size=8, driver="python", **SMALL)
    other.run(6)
    assert weights(other) == weights(solver)  # Each fresh game has its own fixed seed.


def test_a_policy_sees_only_its_own_players_tensor(leduc):
    solver = DeepLocalOMDSolver(leduc, **SMALL)
    solver.run(20)
    for policy in solver.average_policy(), solver.current_policy():
        answers = {}
        for state, _ in decisions(leduc):
            if len(state.history()) < 5:
                answers.setdefault(state.information_state_string(), set()).add(
                    tuple(policy(state).items())
                )
        assert {len(each) for each in answers.values()} == {1}
        assert len(set.union(*answers.values())) == len(answers)


def test_batch_probabilities_are_those_of_the_states(leduc):
    solver = DeepLocalOMDSolver(leduc, **SMALL)
    solver.run(20)
    policy, states = solver.average_policy(), [state for state, _ in decisions(leduc)]
    asked = [
        np.array([getattr(state, name)() for state in states])
        for name in ("information_state_tensor", "legal_actions_mask", "current_player")
    ]
    answers = policy.batch_probabilities(*asked)
    for state, row in list(zip(states, answers, strict=True))[::40]:
        assert row == pytest.approx(
            [policy(state).get(a, 0) for a in range(3)], abs=1e-6
        )
        assert policy(state) == pytest.approx(
            policy.action_probabilities(state.information_state_string()), abs=1e-6
        )
    for place, wrong, words in [
        (0, asked[0][:, 1:], "takes tensors"),
        (0, asked[0] * np.nan, "NaN"),
        (1, asked[1] * 0, "at least one action"),
        (2, asked[2] + 1, "players must be"),
    ]:
        with pytest.raises(ValueError, match=words):
            policy.batch_probabilities(*asked[:place], wrong, *asked[place + 1 :])


@pytest.mark.filterwarnings("ignore:.*observation tensor")
def test_long_episodes_get_smaller_batches():
    short, long = (DeepLocalOMDSolver(load(name)) for name in ("leduc_poker", "chess"))
    assert short.settings["batch_size"] == 256
    assert long.settings["batch_size"] <= 16


@pytest.mark.filterwarnings("ignore")
def test_a_game_with_26_000_actions_trains_in_little_memory():
    solver = DeepLocalOMDSolver(load("dou_dizhu"), seed=0, memory_limit=7 * 10**8)
    solver.run(4)
    assert solver.episodes >= 4 * 32
    assert_valid_along_playouts(solver.average_policy(), playouts=1)


@pytest.mark.learns
def test_a_network_of_ones_own_gets_the_games_shape_and_learns():
    shapes = []

    def convolutional(shape, outputs):
        shapes.append(shape)
        layers = (
            nn.Conv2d(shape[0], 8, 3, padding=1),
            nn.BatchNorm2d(8),
            nn.ReLU(),
            nn.Dropout(),
        )
        return nn.Sequential(
            *layers, nn.Flatten(), nn.Linear(8 * shape[1] * shape[2], outputs)
        )

    game = load("tic_tac_toe")
    with pytest.warns(UserWarning, match="observation tensor"):
        solver = DeepLocalOMDSolver(game, network=convolutional, batch_size=64, **SMALL)
    solver.run(150)
    assert set(shapes) == {(3, 3, 3)}
    assert osl.head_to_head(game, solver.average_policy()).overall.mean > 0.3


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        (
            {"network": lambda shape, n: nn.Linear(shape[0], n + 1)},
            ValueError,
            r"to \['n', 128\], but it gives \[2, 129\]",
        ),
        (
            {"network": lambda shape, n: nn.Linear(5, n)},
            ValueError,
            r"must map the shape \['n', 11\]",
        ),
        (
            {"network": lambda shape, n: None},
            TypeError,
            "must return a torch.nn.Module",
        ),
        ({"network": nn.Linear(11, 2)}, TypeError, "must be a function"),
        ({"device": "abacus"}, ValueError, "device='abacus' cannot be used"),
        ({"memory_limit": 100_000}, osl.MemoryLimitError, "Tensors of 11 numbers"),
        ({"learning_rate": 5}, ValueError, "below 1"),
    ],
)
def test_a_bad_keyword_is_named(kuhn, keywords, error, words):
    with pytest.raises(error, match=words):
        DeepLocalOMDSolver(kuhn, **keywords)


def test_a_game_without_tensors_is_refused():
    with pytest.raises(ValueError, match=r"has neither.*LocalOMDSolver"):
        DeepLocalOMDSolver(Coins())


class Fragile(nn.Linear):
    fault = None

    def forward(self, inputs):
        outputs = super().forward(inputs)
        if Fragile.fault == "gradient" and outputs.requires_grad:
            outputs.register_hook(lambda gradient: gradient * np.nan)
        return outputs * np.nan if Fragile.fault == "output" else outputs


@pytest.mark.parametrize("fault", ["tensor", "output", "gradient", "memory"])
def test_after_a_fault_the_run_goes_on_as_if_there_had_been_none(fault, monkeypatch):
    game = SeenCoins()
    solver = DeepLocalOMDSolver(
        game, network=lambda s, n: Fragile(*s, n), batch_size=8, **SMALL
    )
    solver.run(3)
    twin, limit = copy.deepcopy(solver), solver.memory_limit
    with monkeypatch.context() as patch:
        patch.setattr(Fragile, "fault", fault)
        patch.setattr(game, "size", np.nan if fault == "tensor" else 1.0)
        solver.memory_limit = 1000 if fault == "memory" else limit
        with pytest.raises(
            (ValueError, osl.MemoryLimitError), match=r"NaN|memory limit"
        ):
            solver.run(3)
    solver.memory_limit = limit
    for each in solver, twin:
        each.run(3)
    assert weights(solver) == weights(twin)


def test_ctrl_c_within_a_step_waits_for_its_end(kuhn, monkeypatch):
    solver, twin = (DeepLocalOMDSolver(kuhn, **SMALL) for _ in range(2))
    with monkeypatch.context() as patch:
        apply = optimizer.Soap.apply

        def interrupted(*given):
            signal.raise_signal(signal.SIGINT)
            apply(*given)

        patch.setattr(optimizer.Soap, "apply", interrupted)
        with pytest.raises(KeyboardInterrupt):
            solver.run(50)
    twin.run(1)
    assert (solver.iterations, weights(solver)) == (1, weights(twin))


def test_the_users_seed_and_threads_are_left_alone(kuhn, tmp_path):
    torch.manual_seed(5)
    before = torch.get_rng_state(), torch.get_num_threads()
    solver = DeepLocalOMDSolver(kuhn, threads=before[1] + 1, network=plain, **SMALL)
    with torch.no_grad():
        solver.run(2)
    solver.save(tmp_path / "run")
    table_of(osl.load(tmp_path / "run", network=plain).average_policy())
    assert (torch.get_rng_state() == before[0]).all()
    assert torch.get_num_threads() == before[1]


WITHOUT_TORCH = """
import sys, warnings, pyspiel
import open_spiel_localomd as osl
from open_spiel_localomd._cli import compare, solve
game = pyspiel.load_game("kuhn_poker")
osl.LocalOMDSolver(game).run(5)
assert "torch" not in sys.modules
sys.modules["torch"] = None
try:
    osl.DeepLocalOMDSolver(game)
except ImportError as error:
    print(error)
print(solve.main(["--solver=deep_localomd"]))
"""


def test_torch_is_imported_only_for_a_network_and_its_lack_is_explained(python):
    error, status = python("-c", WITHOUT_TORCH).splitlines()
    assert "pip install 'open_spiel_localomd[deep]'" in error
    assert status == "1"


def test_the_command_reports_losses_and_resumes(command):
    flags = "--solver=deep_localomd", "--checkpoint=run", "--output=policy"
    status, out, _ = command(
        *flags, "--iterations=20", "--width=16", "--batch_size=32", "--seed=0"
    )
    assert status == 0
    assert all(
        words in out for words in ("critic loss", "regret", "entropy", "NashConv")
    )
    again = command(*flags[:2], "--iterations=30", "--opponent=policy")
    assert "episodes 960" in again[1]
    assert "contradicts" in command(*flags, "--width=8")[2][0]
    assert "does not apply" in command("--solver=deep_localomd", "--rate=count")[2][0]
    whole = DeepLocalOMDSolver(load("kuhn_poker"), seed=0, width=16, batch_size=32)
    whole.run(30)
    assert weights(osl.load("run")) == weights(whole)


@pytest.mark.parametrize(("name", "times"), [("holdem", 1), ("phantom_ttt", 0)])
def test_a_table_that_cannot_keep_up_names_this_solver_once(name, times, monkeypatch):
    monkeypatch.setattr(CoverageWatch, "_FIRST", 4096 if not times else 256)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solver = osl.LocalOMDSolver(load(FLOP_HOLDEM if times else name), seed=0)
        solver.run(2100 if times else 8200)
    assert ["DeepLocalOMDSolver" in str(w.message) for w in caught] == [True] * times


def test_the_example_with_a_convolutional_network_beats_uniform_play(script):
    flags = "--game=tic_tac_toe", "--iterations=60"
    out = script(EXAMPLES / "custom_network_example.py", *flags)
    assert float(out.split()[-3]) > 0.3


def test_a_person_can_play_against_a_saved_network(kuhn, script, tmp_path):
    DeepLocalOMDSolver(kuhn, **SMALL).average_policy().save(tmp_path / "policy")
    out = script(EXAMPLES / "play_example.py", "--policy=policy", typed="0\n" * 9)
    assert out.count("Your return") == 3


@pytest.mark.learns
def test_the_critic_is_told_a_move_that_no_tensor_shows(kuhn):
    solver = DeepLocalOMDSolver(load("matrix_rps"), seed=0, width=16)
    solver.run(200)
    learner = solver._learner
    batch = one_batch(solver.game, learner.config, episodes=30)
    q = learner._forward(batch).q.view(60, 3)
    first_moves = batch.legal.ids[batch.chosen[:30]]
    # The second mover's best reply is the action after the first mover's.
    assert q[30:].argmax(dim=1).tolist() == ((first_moves + 1) % 3).tolist()
    assert DeepLocalOMDSolver(kuhn)._learner.config.recall == 0


@pytest.mark.filterwarnings("ignore")
@pytest.mark.learns
def test_the_command_reports_a_cooperative_games_return_in_self_play(command):
    flags = "--solver=deep_localomd", "--game=tiny_hanabi", "--max_nodes=10", "--seed=0"
    _, out, _ = command(*flags, "--iterations=100", "--width=16", "--checkpoint=run")
    reported = float(out.split("return in self-play")[-1].split()[0])
    policy = osl.load("run").average_policy()
    exact = expected_game_score.policy_value(
        policy.game.new_initial_state(), [policy] * 2
    )
    assert reported == pytest.approx(exact[0], abs=0.3)
    assert reported > 7  # With a uniform partner it gets below 6.
