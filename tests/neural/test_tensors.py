"""Which tensor a network reads, and the errors about tensors."""

from unittest import mock

import pytest
from bits import Bits

import open_spiel_localomd as osl
from open_spiel_localomd import DeepLocalOMDSolver
from open_spiel_localomd._game.inspection import sample

SMALL = {"seed": 0, "width": 16, "batch_size": 32}


@pytest.mark.learns
def test_a_blank_tensor_is_passed_over_for_one_that_tells_sets_apart():
    with pytest.warns(UserWarning, match="took only 2 values.*observation took 4"):
        solver = DeepLocalOMDSolver(Bits(blank=["information_state"]), **SMALL)
    solver.run(80)
    assert solver.average_policy().tensor == "observation"
    assert solver.nash_conv() < 0.1  # Blind play has 1.


@pytest.mark.parametrize(
    ("blank", "tensor"),
    [(["information_state", "observation"], None), (["observation"], "observation")],
)
@pytest.mark.learns
def test_a_blank_tensor_that_has_to_be_used_is_warned_of(blank, tensor):
    with pytest.warns(UserWarning, match="only 2 values in 4 information sets"):
        DeepLocalOMDSolver(Bits(blank=blank), tensor=tensor, **SMALL)


def test_the_chosen_tensor_is_trained_on_stored_and_played(leduc, tmp_path, command):
    flags = "--solver=deep_localomd", "--game=leduc_poker", "--checkpoint=run"
    command(*flags, "--tensor=observation", "--iterations=5", "--output=policy")
    solver = osl.load("run")
    policy = osl.load_policy("policy")
    assert policy.tensor == solver.settings["tensor"] == "observation"
    state = leduc.new_initial_state().child(0).child(3)
    (row,) = policy.batch_probabilities(
        [state.observation_tensor(0)], [state.legal_actions_mask()], [0]
    )
    assert policy(state) == {1: row[1], 2: row[2]}
    usual = DeepLocalOMDSolver(leduc, **SMALL).average_policy()
    assert usual.tensor == "information_state"
    assert osl.head_to_head(leduc, policy, usual, episodes=100).overall.margin > 0
    with pytest.raises(ValueError, match="tensor cannot be changed"):
        osl.load("run", tensor="information_state")


def test_each_error_about_a_tensor_names_its_cause(leduc):
    state = leduc.new_initial_state().child(0).child(3)
    with pytest.raises(ValueError, match=r"Pass state\.information_state_tensor\(\)"):
        DeepLocalOMDSolver(leduc, **SMALL).average_policy().batch_probabilities(
            [state.observation_tensor(0)], [state.legal_actions_mask()], [0]
        )
    with pytest.raises(ValueError, match="observer of bits has no attribute dict"):
        DeepLocalOMDSolver(Bits(has_dict=False))
    with pytest.raises(ValueError, match="use tensor='observation'"):
        DeepLocalOMDSolver(osl.load_game("catch"), tensor="information_state")


def test_traits_sizes_and_features_all_come_from_one_sample(monkeypatch):
    game = osl.load_game("universal_poker")
    played = mock.Mock(wraps=sample._play)
    monkeypatch.setattr(sample, "_play", played)
    solver = DeepLocalOMDSolver(game, seed=0)
    assert solver.settings["features"]
    numbers = [call.args[1] for call in played.call_args_list]
    assert numbers == list(range(len(sample.episodes(game))))
