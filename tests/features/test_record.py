"""`features=`, `policy.features`, and the inputs that they give."""

import functools
import itertools
import math
import random
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from copies import copies_of_policy
from games import FLOP_HOLDEM, load, rewrite
from high_card import DECK, HighCard
from torch import nn

import open_spiel_localomd as osl
from open_spiel_localomd import DeepLocalOMDSolver
from open_spiel_localomd._features import parts
from open_spiel_localomd._features.base import Seen
from open_spiel_localomd._game.inspection import playouts
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._neural import feature_record
from open_spiel_localomd._neural.encoding import Encoding
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*no information-state tensor"),
    pytest.mark.filterwarnings("ignore:.*no Nash guarantee"),
]


def listing(page, words):
    text = (Path(__file__).parents[2] / page).read_text(encoding="utf-8")
    return next(each for each in text.split("```") if words in each).partition("\n")[2]


examined = functools.cache(load)


def trained(name, **keywords):
    solver = DeepLocalOMDSolver(
        examined(name), seed=0, width=8, batch_size=8, **keywords
    )
    solver.run(12)
    return solver


@pytest.fixture(scope="module")
def euchre():
    return trained("euchre")


def some_states(game, count):
    draw = random.Random(0).random
    episodes = (playouts.decisions(game, draw) for _ in itertools.count())
    states = itertools.chain.from_iterable(episodes)
    return [state.clone() for state in itertools.islice(states, count)]


def answers(policy):
    return [policy.action_probabilities(each) for each in some_states(policy.game, 30)]


def seen(actor, state):
    tensor = np.array([state.information_state_tensor()], np.float32)
    legal = Ragged.from_mask(np.array([state.legal_actions_mask()], bool))
    return actor.see(SparseRows.from_dense(tensor), legal)


def random_record(rng):
    """For a tensor of three planes of four cards and two more inputs."""
    order = rng.permutation(3).tolist()
    loose = rng.permutation([12, 13])[: rng.integers(3)].tolist()
    cards = [rng.permutation(4).tolist() for _ in range(rng.integers(1, 3))]
    planes = [4 * place for place in order[: rng.integers(1, 4)]]
    every = {
        "canonical_form": {"cards": cards, "actions": cards, "planes": planes},
        "convolution": {"planes": planes, "cards": 4, "are_actions": True},
        "last_cards": {"start": 0, "slots": 3, "cards": 4},
    }
    every["canonical_form"]["loose"] = loose
    return {name: each for name, each in every.items() if rng.random() < 0.8}


@pytest.mark.parametrize("seed", range(25))
def test_whatever_a_game_is_taken_for_different_tensors_give_different_inputs(seed):
    form = TensorForm("observation", (14,), actions=5, players=3, seats=1)
    encoding = Encoding(form, random_record(np.random.default_rng(seed)))
    every = np.array(list(itertools.product([0, 1], repeat=14)), np.float32)
    legal = Ragged.from_mask(np.ones((len(every), 5), bool))
    sparse, renamed = encoding.sparse(Seen(SparseRows.from_dense(every), legal), 1)
    assert len({row.tobytes() for row in sparse.dense}) == len(every)

    dense, names = (each.numpy() for each in encoding.dense(torch.tensor(every)))
    is_log = (every[:, :12].reshape(-1, 3, 4).sum(axis=2) <= 1).all(axis=1)
    assert np.array_equal(dense[is_log], sparse.dense[is_log])
    assert np.array_equal(names.ravel(), renamed.ids)
    assert (np.sort(names) == np.arange(5)).all()


def test_every_naming_of_a_poker_hand_differs_only_in_the_mark_of_its_renaming():
    actor = trained(FLOP_HOLDEM)._learner.actor
    game = load(FLOP_HOLDEM)
    generator = random.Random(0)
    for state in some_states(game, 60):
        suits = generator.sample(range(4), 4)
        renamed = game.new_initial_state()
        for action in state.history():
            if renamed.is_chance_node():
                action = action // 4 * 4 + suits[action % 4]
            renamed.apply_action(action)
        first, second = (seen(actor, s).inputs.dense[0, :-24] for s in (state, renamed))
        assert np.array_equal(first, second)


def test_a_card_has_one_canonical_name_as_an_input_and_as_an_action(euchre):
    actor = euchre._learner.actor
    hand = actor.told["canonical_form"]["planes"][1]
    renamed = 0
    for state in some_states(euchre.game, 100):
        if max(state.legal_actions()) < 24:
            inputs, legal = seen(actor, state)
            assert inputs.dense[0, hand + legal.ids].all()
            renamed += legal.ids.tolist() != state.legal_actions()
    assert renamed > 30


def test_the_last_cards_are_those_of_the_history():
    game = load("hearts")
    actor = DeepLocalOMDSolver(game, width=8)._learner.actor
    for state in some_states(game, 100):
        history = state.history()
        played = history[53 + (12 if history[0] else 0) :]  # After any passed cards.
        added = seen(actor, state).inputs.dense[0, actor.form.size :]
        latest = enumerate(reversed(played[-3:]))
        expected = [len(played) % 4, *(4 + 52 * age + card for age, card in latest)]
        assert np.flatnonzero(added).tolist() == expected


@pytest.mark.learns
def test_a_trump_is_still_told_from_the_other_suits():
    """The lowest trump beats 12 of the 15 other cards, and its neighbours beat none."""
    game = HighCard(suit_worths=(0, 0, 1, 0))
    solver = DeepLocalOMDSolver(game, seed=0, width=16)
    solver.run(60)
    policy = solver.average_policy()
    doubles = []
    for card in range(4):
        state = game.new_initial_state().child(card).child(DECK - 1)
        doubles.append(policy.action_probabilities(state)[1] > 0.5)
    assert doubles == [False, False, True, False]


def flat(shape, outputs):
    return nn.Sequential(nn.Flatten(), nn.Linear(math.prod(shape), outputs))


@pytest.mark.parametrize(
    ("keywords", "names"),
    [
        ({}, ["canonical_form", "convolution"]),
        ({"features": "plain"}, []),
        ({"features": ["convolution"]}, ["convolution"]),
        ({"features": "memory, canonical_form"}, None),
        ({"features": "memory"}, ["memory"]),
        ({"opponent": "uniform"}, ["convolution"]),
        ({"recurrent": True}, ["convolution", "memory"]),
        ({"network": flat}, []),
        ({"network": flat, "features": "auto"}, ["canonical_form", "convolution"]),
    ],
)
def test_the_keywords_choose_and_the_record_gives_the_same_run(keywords, names):
    if names is None:
        with pytest.raises(ValueError, match="no use for canonical_form"):
            trained(FLOP_HOLDEM, **keywords)
        return
    policy = trained(FLOP_HOLDEM, **keywords).average_policy()
    assert sorted(policy.features) == names
    assert all(name in str(policy.features) for name in names or ["plain"])
    by_hand = eval(repr(policy.features))
    again = trained(FLOP_HOLDEM, **keywords | {"features": by_hand}).average_policy()
    assert (again.features, answers(again)) == (policy.features, answers(policy))


@pytest.mark.parametrize("keywords", [{}, {"network": flat, "features": "auto"}])
def test_a_run_and_its_policy_keep_their_features(keywords, tmp_path, monkeypatch):
    solver = trained("universal_poker", **keywords)
    monkeypatch.setattr(feature_record, "chosen", None)
    policy = solver.average_policy()
    policy.features.clear()  # It is a copy.
    assert len(policy.features) == 2
    code = {"network": flat} if keywords else {}
    for each in copies_of_policy(solver, tmp_path, **code):
        assert (each.features, answers(each)) == (policy.features, answers(policy))


@pytest.mark.parametrize(
    ("features", "words"),
    [
        ("suits", "no feature 'suits'.*canonical_form"),
        (3, "must be 'auto'"),
        ({"convolution": 3}, "must be a dict"),
        ({"convolution": {"planes": [0]}}, "convolution does not fit.*cards"),
        ("last_cards", "no use for last_cards"),
    ],
)
def test_a_bad_keyword_is_named(kuhn, features, words):
    with pytest.raises((TypeError, ValueError), match=words):
        DeepLocalOMDSolver(kuhn, features=features)


def test_an_initial_policy_decides(euchre):
    start = euchre.average_policy()
    with pytest.raises(ValueError, match="leave out features="):
        DeepLocalOMDSolver(euchre.game, initial_policy=start, features="plain")


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("canonical_form", {"cards": [[0, 0]]}),
        ("canonical_form", {"cards": []}),
        ("canonical_form", {"cards": [[*range(1, 25), 0]], "actions": None}),
        ("canonical_form", {"actions": [[0]] * 9}),
        ("canonical_form", {"planes": []}),
        ("canonical_form", {"planes": [4, 10]}),
        ("canonical_form", {"planes": [930]}),
        ("canonical_form", {"loose": [4]}),
        ("canonical_form", {"loose": [-1]}),
        ("canonical_form", {"rows": 4}),
        ("last_cards", {"start": -1}),
        ("last_cards", {"slots": 900}),
        ("last_cards", {"slots": 0}),
        ("last_cards", {"cards": "24"}),
        ("convolution", {"planes": [0, 10], "cards": 24, "are_actions": True}),
        ("convolution", {"planes": [0], "cards": 40, "are_actions": True}),
        ("memory", {}),
    ],
)
def test_a_file_with_impossible_features_is_refused(euchre, name, change, tmp_path):
    def edit(header):
        header["features"][name] = header["features"].get(name, {}) | change
        return header

    euchre.average_policy().save(tmp_path / "policy")
    with pytest.raises(ValueError, match=f"The feature {name} does not fit"):
        osl.load_policy(rewrite(tmp_path / "policy", "header.json", edit))


def test_the_command_prints_them_and_resumes_under_the_same_flag(command):
    flags = "--game=skat", "--solver=deep_localomd", "--width=8", "--checkpoint=run"
    flags += "--iterations=1", "--batch_size=2", "--eval_episodes=2"
    for _ in range(2):
        assert "Features: convolution (" in command(*flags, "--features=convolution")[1]
    assert "contradicts" in command(*flags, "--features=plain")[2][-1]


def test_the_manuals_feature_works_once_its_file_is_there(kuhn, tmp_path, monkeypatch):
    (tmp_path / "count.py").write_text(listing("BUILD.md", "class Count("))
    monkeypatch.setattr(parts, "__path__", [*parts.__path__, str(tmp_path)])
    monkeypatch.setattr(feature_record, "NAMES", (*feature_record.NAMES, "count"))
    monkeypatch.setitem(sys.modules, f"{parts.__name__}.count", None)
    del sys.modules[f"{parts.__name__}.count"]
    solver = DeepLocalOMDSolver(kuhn, seed=0, width=8)
    solver.run(5)
    state = kuhn.new_initial_state().child(0).child(1)
    assert seen(solver._learner.actor, state).inputs.dense[0, 11:].tolist() == [1.0]
    policy = solver.average_policy()
    tensors = torch.tensor([state.information_state_tensor()])
    exported = policy.to_torch()(tensors, torch.ones(1, 2), torch.zeros(1))
    assert exported[0, 0].item() == pytest.approx(policy.action_probabilities(state)[0])
