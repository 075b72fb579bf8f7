"""Checkpoints and policy files of networks."""

import json
import pickle
import random
import zipfile
from pathlib import Path

import numpy as np
import pytest
from games import largest_gap, load, rewrite, table_of
from torch import nn

import open_spiel_localomd as osl
from open_spiel_localomd import DeepLocalOMDSolver
from open_spiel_localomd._game.inspection import tensors
from open_spiel_localomd._game.loading import identity
from open_spiel_localomd._neural import networks, stored_weights

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def saved(kuhn, tmp_path):
    solver = DeepLocalOMDSolver(kuhn, seed=0, width=8, batch_size=16)
    solver.run(25)
    solver.save(tmp_path / "run")
    solver.average_policy().save(tmp_path / "policy")
    return tmp_path / "run"


def test_a_run_resumed_in_a_new_process_is_the_uninterrupted_run(
    leduc, script, tmp_path
):
    solver = DeepLocalOMDSolver(leduc, seed=0, width=32, batch_size=32)
    solver.run(30)
    solver.save(tmp_path / "run")
    solver.run(55)  # Past two turns of the optimizer's bases.
    solver.save(tmp_path / "whole")
    resume = "s = load('run'); s.run(55); s.save('run')"
    (tmp_path / "resume.py").write_text(
        f"from open_spiel_localomd import load; {resume}"
    )
    script("resume.py")
    assert (tmp_path / "run").read_bytes() == (tmp_path / "whole").read_bytes()


def narrow(shape, outputs):
    return nn.Linear(*shape, outputs)


def test_ones_own_network_is_passed_again(kuhn, tmp_path):
    solver = DeepLocalOMDSolver(kuhn, seed=0, network=narrow, width=8)
    solver.run(5)
    policy = solver.average_policy()
    for each, load_it in (solver, osl.load), (policy, osl.load_policy):
        each.save(tmp_path / "file")
        with pytest.raises(ValueError, match=r"pass it again.*network="):
            load_it(tmp_path / "file")
        with pytest.raises(ValueError, match="do not fit the network that you passed"):
            load_it(tmp_path / "file", network=lambda *a: nn.Sequential(narrow(*a)))
        for copy in (
            load_it(tmp_path / "file", network=narrow),
            pickle.loads(pickle.dumps(each)),
        ):
            assert table_of(
                copy if each is policy else copy.average_policy()
            ) == table_of(policy)


def test_a_file_of_the_wrong_kind_or_game_or_version_is_named(saved):
    policy = saved.with_name("policy")
    for attempt, words in [
        (lambda: osl.load(policy), "not a checkpoint file"),
        (lambda: osl.load_policy(saved), "not a policy file"),
        (lambda: osl.load_policy(policy, load("leduc_poker")), "different game"),
        (
            lambda: osl.load_policy(
                rewrite(policy, "header.json", lambda h: h | {"version": 6})
            ),
            "upgrade",
        ),
        (
            lambda: osl.load_policy(
                rewrite(policy, "header.json", lambda h: h | {"width": 8192})
            ),
            "corrupted",
        ),
        (
            lambda: osl.load(
                rewrite(
                    saved,
                    "header.json",
                    lambda h: h | {"progress": h["progress"] | {"recall": 10**6}},
                )
            ),
            "corrupted",
        ),
        (
            lambda: osl.load(
                rewrite(saved, "header.json", lambda h: h | {"version": 11})
            ),
            "reads up to 10: upgrade",
        ),
        (
            lambda: osl.load_policy(
                rewrite(policy, "header.json", lambda h: h | {"finish": [1, -1, 1]})
            ),
            "corrupted",
        ),
        (
            lambda: osl.load_policy(
                rewrite(policy, "header.json", lambda h: h | {"finish": [1, 0, 1e300]})
            ),
            "bad finish",
        ),
        (
            lambda: osl.load(rewrite(saved, "payoffs.npy", lambda a: a.astype(object))),
            "corrupted",
        ),
    ]:
        with pytest.raises(ValueError, match=words):
            attempt()


def test_an_edited_checkpoint_is_refused_or_gives_no_nan(saved, kuhn):
    solver = osl.load(saved)
    solver.run(13)  # The optimizer turns its bases two steps later.
    solver.save(saved)
    rng = random.Random(0)
    with zipfile.ZipFile(saved) as archive:
        names = archive.namelist()[1:]
    names = [n for i, n in enumerate(names) if i % 3 == 0 or n.startswith("p")]
    refused = 0
    for name in names:
        value = rng.choice([0, -1, 1e-38, 9e4, 1e30, -3e38, np.nan])
        value = 7 if name.startswith("pool/") else value
        try:
            solver = osl.load(
                rewrite(saved, name, lambda a, v=value: np.full_like(a, v)), kuhn
            )
        except ValueError:
            refused += 1
            continue
        try:
            solver.run(3)
        except ValueError as error:  # Huge weights may overflow, but not in silence.
            assert "NaN or infinite" in str(error)
        solver.save(saved.with_name("again"))
        assert np.isfinite(osl.load(saved.with_name("again"), kuhn).nash_conv()), name
    assert 5 < refused < len(names) - 5


@pytest.mark.filterwarnings("ignore:.*no Nash guarantee")
def test_a_pool_with_an_illegal_move_is_left_out(tmp_path):
    solver = DeepLocalOMDSolver(load("euchre"), seed=0, width=8, batch_size=8)
    solver.run(1)
    assert len(solver._learner.pool_state.keys) > 0
    solver.save(tmp_path / "run")
    edited = osl.load(rewrite(tmp_path / "run", "pool/moves.npy", lambda a: a + 10**6))
    assert len(edited._learner.pool_state.keys) == 0


@pytest.mark.parametrize(
    ("name", "load_it"), [("policy", osl.load_policy), ("run", osl.load)]
)
def test_a_small_file_has_no_large_network_built(saved, name, load_it, monkeypatch):
    large = load("catch(rows=10,columns=10000)")
    claims = {
        "game": identity.describe(large),
        "tensor": stored_weights.described(tensors.required_form(large)),
    }
    edited = rewrite(saved.with_name(name), "header.json", lambda h: h | claims)
    monkeypatch.setattr(networks, "Actor", None)
    with pytest.raises(ValueError, match="too few weights"):
        load_it(edited)


@pytest.mark.parametrize(
    "release", sorted(FIXTURES.glob("network_v*")), ids=lambda p: p.name
)
@pytest.mark.learns
def test_released_files_open_whole_and_train_on(release, tmp_path):
    expected = json.loads((release / "expected.json").read_text())
    solver = osl.load(release / "kuhn.ckpt")
    pickled = pickle.loads((release / "solver_and_policy.pickle").read_bytes())
    assert solver.nash_conv() == pytest.approx(expected["at_50"], rel=1e-4)
    assert solver.episodes == 50 * solver.settings["batch_size"]
    for each in (
        osl.load_policy(release / "kuhn.policy"),
        pickled[0].average_policy(),
        pickled[1],
    ):
        assert largest_gap(table_of(each), table_of(solver.average_policy())) < 1e-6
    solver.run(5)
    solver.save(tmp_path / "again")
    solver = osl.load(tmp_path / "again")
    solver.run(5)
    assert solver.nash_conv() < expected["at_50"]  # It loses no ground.


@pytest.mark.learns
def test_a_run_whose_optimizer_starts_anew_goes_on_to_an_equilibrium():
    solver = osl.load(FIXTURES / "network_v3" / "kuhn.ckpt")
    before = solver.nash_conv()
    solver.run(400)
    assert solver.nash_conv() < before / 3


@pytest.mark.learns
def test_a_released_recurrent_policy_and_its_run_open_whole():
    release = FIXTURES / "network_v5"
    expected = json.loads((release / "expected.json").read_text())["recurrent"]
    solver = osl.load(release / "recurrent.ckpt")
    policy = osl.load_policy(release / "recurrent.policy")
    for found in solver.nash_conv(), osl.nash_conv(policy.game, policy):
        assert found == pytest.approx(expected, rel=1e-4)
    solver.run(30)
    assert solver.nash_conv() < expected


@pytest.mark.filterwarnings("ignore:.*no Nash guarantee")
@pytest.mark.filterwarnings("ignore:.*no information-state tensor")
@pytest.mark.parametrize(
    ("file", "parts"),
    [
        ("network_v6/poker.ckpt", []),
        ("network_v6/poker.policy", []),
        ("network_v7/poker.ckpt", ["convolution"]),
        ("network_v7/skat.policy", ["convolution"]),
        ("network_v8/poker.ckpt", ["canonical_form", "convolution"]),
        ("network_v8/euchre.policy", ["canonical_form", "last_cards"]),
        ("network_v9/poker.ckpt", ["canonical_form", "convolution"]),
        ("network_v9/poker.policy", ["canonical_form", "convolution"]),
    ],
)
def test_a_released_file_of_a_card_game_keeps_its_own_layers(file, parts):
    path = FIXTURES / file
    expected = json.loads(path.with_suffix(".json").read_text())
    is_run = path.suffix == ".ckpt"
    solver = osl.load(path) if is_run else None
    policy = solver.average_policy() if is_run else osl.load_policy(path)
    state = policy.game.new_initial_state()
    for action in expected["history"]:
        state.apply_action(action)
    found = list(policy.action_probabilities(state).values())
    assert found == pytest.approx(expected["probabilities"], abs=1e-5)

    solver = solver or DeepLocalOMDSolver(policy.game, initial_policy=policy)
    solver.iteration()
    assert sorted(solver.average_policy().features) == parts


def test_a_released_run_with_ones_own_network_opens():
    release = FIXTURES / "network_v8"
    expected = json.loads((release / "expected.json").read_text())["own"]
    solver = osl.load(release / "own.ckpt", network=narrow)
    assert solver.nash_conv() == pytest.approx(expected, rel=1e-4)
    solver.run(1)
    assert solver.iterations == 21
