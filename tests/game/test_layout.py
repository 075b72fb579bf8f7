"""The symmetries and the logs of cards that are found by playing a game."""

import random

import numpy as np
import pytest
from games import FLOP_HOLDEM, load
from high_card import DECK, SUITS, HighCard

from open_spiel_localomd._game.inspection import playouts, tensors
from open_spiel_localomd._game.inspection.card_log import find_card_log
from open_spiel_localomd._game.inspection.symmetry_search import find_symmetry

pytestmark = pytest.mark.filterwarnings("ignore:.*no information-state tensor")


def symmetry_of(game):
    return find_symmetry(game, tensors.required_form(game))


@pytest.mark.parametrize(
    ("suit_worths", "renamings"),
    [((0, 0, 0, 0), 24), ((0, 0, 1, 0), 6), ((0, 1, 1, 0), 4), ((0, 1, 2, 0), 2)],
)
def test_just_the_suits_of_equal_worth_are_exchanged(suit_worths, renamings):
    symmetry = symmetry_of(HighCard(suit_worths))
    assert len(set(symmetry.cards)) == renamings
    assert (symmetry.planes, symmetry.loose) == ((1,), ())
    worths = [(suit_worths[card % SUITS], card // SUITS) for card in range(DECK)]
    for cards in symmetry.cards:
        assert [worths[card] for card in cards] == worths


def test_suits_that_differ_in_worth_or_in_odds_are_not_exchanged():
    assert symmetry_of(HighCard(suit_worths=(0, 1, 2, 3))) is None
    assert symmetry_of(HighCard(odds=(1, 2, 3, 4))) is None


@pytest.mark.parametrize(
    ("name", "renamings"), [(FLOP_HOLDEM, 24), ("oh_hell", 24), ("spades", 6)]
)
def test_a_real_game_has_the_renamings_that_its_rules_allow(name, renamings):
    assert len(symmetry_of(load(name)).cards) == renamings


def test_euchres_renamings_keep_the_colours_together_and_rename_the_trumps():
    game = load("euchre")
    state = playouts.first_decision(game)
    names = [
        state.action_to_string(0, action)
        for action in range(game.num_distinct_actions())
    ]
    symmetry = symmetry_of(game)
    assert len(symmetry.cards) == 8
    for cards, actions in zip(symmetry.cards, symmetry.actions, strict=True):
        assert actions[: len(cards)] == cards
        suits = {names[card][0]: names[image][0] for card, image in enumerate(cards)}
        assert {suits["C"], suits["S"]} in ({"C", "S"}, {"D", "H"})
        for trump in "Clubs", "Diamonds", "Hearts", "Spades":
            assert names[actions[names.index(trump)]][0] == suits[trump[0]]


@pytest.mark.parametrize("name", ["hearts", "gin_rummy", "leduc_poker", "phantom_ttt"])
def test_some_games_get_no_symmetry(name):
    """Each suit of hearts has a rule of its own, and gin rummy has too many melds."""
    assert symmetry_of(load(name)) is None


@pytest.mark.parametrize(("name", "cards"), [("euchre", 20), ("hearts", 52)])
def test_a_log_lists_the_cards_of_all_the_tricks(name, cards):
    game = load(name)
    log = find_card_log(game, tensors.required_form(game))
    draw = random.Random(1).random
    fullest = 0
    for _ in range(10):
        *_, state = (each.clone() for each in playouts.decisions(game, draw))
        marks = np.flatnonzero(state.information_state_tensor()[log.start : log.end])
        logged = (marks % log.cards).tolist()
        assert logged == state.history()[len(state.history()) - len(logged) :]
        fullest = max(fullest, len(logged))
    assert fullest == cards - 1


@pytest.mark.parametrize("name", ["gin_rummy", "skat", FLOP_HOLDEM, "backgammon"])
def test_a_tensor_that_lists_few_cards_in_order_has_no_log(name):
    game = load(name)
    assert find_card_log(game, tensors.required_form(game)) is None
