"""The canonical form and the last cards, as a network and its files use them."""

import itertools
import random

import numpy as np
import pyspiel
import pytest
from copies import copies_of_policy
from games import FLOP_HOLDEM, load, rewrite
from high_card import DECK, HighCard
from open_spiel.python.policy import UniformRandomPolicy

import open_spiel_localomd as osl
from open_spiel_localomd import DeepLocalOMDSolver
from open_spiel_localomd._game.inspection import playouts
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*no information-state tensor"),
    pytest.mark.filterwarnings("ignore:.*no Nash guarantee"),
]


def trained(name, **keywords):
    solver = DeepLocalOMDSolver(load(name), seed=0, width=8, batch_size=8, **keywords)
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


def test_a_poker_policy_plays_alike_whatever_the_suits_are_called():
    policy = trained(FLOP_HOLDEM).average_policy()
    generator = random.Random(0)
    for state in some_states(policy.game, 60):
        suits = generator.sample(range(4), 4)
        renamed = policy.game.new_initial_state()
        for action in state.history():
            if renamed.is_chance_node():
                action = action // 4 * 4 + suits[action % 4]
            renamed.apply_action(action)
        expected = policy.action_probabilities(state)
        assert policy.action_probabilities(renamed) == pytest.approx(expected, abs=1e-5)
    assert len({each[1] for each in answers(policy)}) > 20


def test_a_card_has_one_canonical_name_as_an_input_and_as_an_action(euchre):
    actor = euchre._learner.actor
    hand = actor.layout.symmetry.planes[1]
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


def test_a_response_or_a_memory_keeps_the_cards_names():
    """An opponent may treat the suits unequally, and a memory holds cards too."""
    game = pyspiel.load_game(FLOP_HOLDEM)
    for keywords, is_renamed in [
        ({}, True),
        ({"opponent": UniformRandomPolicy(game)}, False),
        ({"recurrent": True}, False),
    ]:
        actor = DeepLocalOMDSolver(game, width=8, **keywords)._learner.actor
        assert (actor.layout.symmetry is not None) == is_renamed


def test_a_run_and_its_policy_keep_their_view(euchre, tmp_path, monkeypatch):
    monkeypatch.setattr("open_spiel_localomd._solvers.deep.find_layout", None)
    policy = euchre.average_policy()
    for each in copies_of_policy(euchre, tmp_path):
        assert answers(each) == answers(policy)


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("symmetry", {"cards": [[0, 0]] * 8}),
        ("symmetry", {"cards": []}),
        ("symmetry", {"actions": [[0]]}),
        ("symmetry", {"actions": [list(range(34))] * 8}),  # Euchre has 33.
        ("symmetry", {"planes": []}),
        ("symmetry", {"planes": [4, 10]}),
        ("symmetry", {"planes": [930]}),
        ("symmetry", {"loose": [4]}),
        ("symmetry", {"loose": [-1]}),
        ("symmetry", {"rows": 4}),
        ("card_log", {"start": -1}),
        ("card_log", {"slots": 10**6}),
        ("card_log", {"slots": 0}),
        ("card_log", {"cards": "24"}),
    ],
)
def test_a_file_with_an_impossible_view_is_refused(euchre, part, change, tmp_path):
    def edit(header):
        return header | {part: header[part] | change}

    euchre.average_policy().save(tmp_path / "policy")
    with pytest.raises(ValueError, match=f"bad {part}"):
        osl.load_policy(rewrite(tmp_path / "policy", "header.json", edit))
