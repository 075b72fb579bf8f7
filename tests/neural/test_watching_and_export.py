"""`metrics`, the constants that are keywords, and `to_torch`."""

import math
from pathlib import Path

import numpy as np
import pytest
import torch
from games import decisions, load, table_of
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn

import open_spiel_localomd as osl
from open_spiel_localomd import DeepLocalOMDSolver
from open_spiel_localomd._game.inspection import playouts

pytestmark = pytest.mark.filterwarnings("ignore:.*no information-state tensor")
EXAMPLES = Path(__file__).parents[2] / "python_examples"


@pytest.mark.learns
def test_metrics_are_plain_floats_and_the_first_entropy_is_uniform_plays(kuhn):
    solver = DeepLocalOMDSolver(kuhn, seed=0, width=16)
    assert solver.metrics == {}
    solver.iteration()
    first = solver.metrics
    assert first["entropy"] == pytest.approx(math.log(2))
    solver.run(100)
    assert {type(value) for value in solver.metrics.values()} == {float}
    assert solver.metrics["critic_loss"] < first["critic_loss"] / 2
    table = osl.LocalOMDSolver(kuhn)
    assert table.metrics["information_sets"] == len(
        {s.information_state_string() for s, _ in decisions(kuhn)}
    )


def test_the_example_logs_what_tensorboard_reads(script, tmp_path):
    flags = "--game=kuhn_poker", "--iterations=4", "--match_freq=2"
    script(EXAMPLES / "tensorboard_example.py", *flags)
    events = EventAccumulator(str(tmp_path / "runs")).Reload()
    assert [each.step for each in events.Scalars("entropy")] == [256, 512, 768, 1024]
    assert len(events.Scalars("return_against_uniform")) == 2


@pytest.mark.learns
def test_a_high_temperature_keeps_the_policy_near_uniform(kuhn):
    def entropy(temperature):
        solver = DeepLocalOMDSolver(kuhn, seed=0, width=16, temperature=temperature)
        solver.run(100)
        return solver.metrics["entropy"]

    assert entropy(0) < 0.5 < 0.68 < entropy(100)


@pytest.mark.parametrize(
    "name", ["exploration", "temperature", "retrace_lambda", "sharpness"]
)
def test_a_constant_is_a_keyword_and_a_flag_and_is_stored(command, kuhn, name):
    flags = "--solver=deep_localomd", "--seed=0", "--width=8", "--iterations=3"
    assert command(*flags, f"--{name}=0.5", "--checkpoint=run")[0] == 0
    changed = DeepLocalOMDSolver(kuhn, seed=0, width=8, **{name: 0.5})
    usual = DeepLocalOMDSolver(kuhn, seed=0, width=8)
    changed.run(3)
    usual.run(3)
    stored = osl.load("run")
    assert stored.settings[name] == 0.5 != usual.settings[name]
    assert table_of(stored.current_policy()) == table_of(changed.current_policy())
    assert table_of(stored.current_policy()) != table_of(usual.current_policy())
    for bad in -0.1, 1000, math.nan, "0.5":
        with pytest.raises((TypeError, ValueError), match=f"{name} must be"):
            DeepLocalOMDSolver(kuhn, **{name: bad})


def convolutional(shape, outputs):
    return nn.Sequential(
        nn.Conv2d(shape[0], 2, 3), nn.Flatten(), nn.ReLU(), nn.Linear(2, outputs)
    )


def questions(policy, count):
    """Tensors, legal actions and players from uniform play."""
    draw = np.random.default_rng(0).random
    rows = []
    while len(rows) < count:
        for state in playouts.decisions(policy.game, draw):
            tensor = getattr(state, f"{policy.tensor}_tensor")()
            rows.append((tensor, state.legal_actions_mask(), state.current_player()))
    tensors, legal, players = map(np.array, zip(*rows[:count], strict=True))
    return tensors.astype(np.float32), legal.astype(bool), players


RUN_ALONE = """
import sys, torch
for name in sys.argv[1:]:
    answer = torch.export.load(f"{name}.pt2").module()(*torch.load(f"{name}.questions"))
    torch.save(answer.detach(), f"{name}.answer")
assert "open_spiel_localomd" not in sys.modules and "pyspiel" not in sys.modules
"""


def export(name, network, folder):
    """Saves a module and some questions, and returns the policy's own answers."""
    solver = DeepLocalOMDSolver(
        load(name), seed=0, width=16, batch_size=4, network=network
    )
    solver.run(15)
    policy = solver.average_policy()
    tensors, legal, players = questions(policy, 30)
    tensors[::2] *= np.random.default_rng(0).uniform(-9, 9, tensors[::2].shape)
    expected = policy.batch_probabilities(tensors, legal, players)
    module = policy.to_torch()
    solver.run(2)  # The module is a snapshot.

    arguments = tuple(map(torch.from_numpy, (tensors, legal, players)))
    any_batch = [{0: torch.export.Dim("batch", max=10**6)}] * 3
    examples = tuple(each[:2].clone() for each in arguments)
    program = torch.export.export(module, examples, dynamic_shapes=any_batch)
    torch.export.save(program, folder / f"{name}.pt2")
    torch.save(arguments, folder / f"{name}.questions")
    return expected


@pytest.mark.filterwarnings("ignore:.*no Nash guarantee")
def test_the_exported_module_runs_without_this_package(python, tmp_path):
    networks = dict.fromkeys(["gin_rummy", "euchre"])
    networks["tic_tac_toe"] = convolutional
    expected = {name: export(name, each, tmp_path) for name, each in networks.items()}
    python("-c", RUN_ALONE, *networks)
    for name, answer in expected.items():
        found = torch.load(tmp_path / f"{name}.answer").numpy()
        assert found == pytest.approx(answer, abs=1e-5)


def test_a_policy_and_every_copy_of_it_is_trimmed(kuhn, tmp_path):
    solver = DeepLocalOMDSolver(kuhn, seed=0, width=8)
    with torch.no_grad():
        for actor in solver._learner.actor, solver._learner.average:
            actor.head.bias.copy_(torch.tensor([0.0075, 0.9925]).log())
    state = kuhn.new_initial_state().child(0).child(1)

    # That is half of the cutoff, which is 0.03 times the uniform share.
    trimmed = pytest.approx(0.0075 / 8 / (0.9925 + 0.0075 / 8), rel=1e-4)
    policy = solver.average_policy()
    policy.save(tmp_path / "policy")
    for each in (
        policy,
        solver.current_policy(),
        osl.load_policy(tmp_path / "policy"),
        DeepLocalOMDSolver(kuhn, initial_policy=policy).average_policy(),
    ):
        assert each.action_probabilities(state)[0] == trimmed
    arguments = map(torch.from_numpy, questions(policy, 1))
    assert policy.to_torch()(*arguments)[0, 0].item() == trimmed
