"""The planes, the symmetries and the logs of cards that playing a game shows."""

import functools
import itertools
import random
from types import SimpleNamespace

import games
import numpy as np
import pytest
from games import FLOP_HOLDEM
from guessing import Guessing
from high_card import DECK, SUITS, HighCard
from open_spiel.python import observation

from open_spiel_localomd._features.cards import symmetry as search
from open_spiel_localomd._game.inspection import playouts, sample, tensors
from open_spiel_localomd._neural import feature_record

pytestmark = [
    pytest.mark.probes,
    pytest.mark.filterwarnings("ignore:.*no information-state tensor"),
]
load = functools.cache(games.load)  # Each is sampled once.


def found(name, game):
    return feature_record.part(name).find(game, tensors.required_form(game))


def symmetry_of(game):
    """With the whole group."""
    settings = found("canonical_form", game)
    if settings is None:
        return None
    pairs = zip(settings["cards"], settings["actions"], strict=True)
    group = search.group([search.Renaming(tuple(c), tuple(a)) for c, a in pairs])
    cards, actions = zip(*group, strict=True)
    return SimpleNamespace(**settings | {"cards": cards, "actions": actions})


def test_the_planes_of_gin_rummy_are_those_that_its_observer_names():
    observer = observation.make_observation(load("gin_rummy"))
    observer.tensor[:] = np.arange(len(observer.tensor))
    named = observer.dict
    planes = [*named["private_hand"], named["upcard"], named["discard_pile"]]
    assert found("convolution", load("gin_rummy"))["planes"] == [p[0] for p in planes]


def test_cards_that_are_only_dealt_have_planes_too():
    """Its tensor has the player, the private cards and the public cards."""
    expected = {"planes": [2, 26], "cards": 24, "are_actions": False}
    assert found("convolution", load("universal_poker")) == expected


@pytest.mark.parametrize("name", ["leduc_poker", "gomoku(size=5)", "backgammon"])
def test_a_game_without_a_deck_has_no_planes(name):
    assert found("convolution", load(name)) is None


@pytest.mark.parametrize(
    ("name", "is_default"), [("skat", False), ("euchre", False), ("gin_rummy", True)]
)
def test_hands_that_are_played_out_get_a_convolution_only_by_name(name, is_default):
    game = load(name)
    form = tensors.required_form(game)
    auto = feature_record.chosen("auto", game, form, is_self_play=False)
    named = feature_record.chosen({"convolution": None}, game, form, is_self_play=False)
    assert auto.get("convolution") == (named["convolution"] if is_default else None)


def test_episodes_whose_payoffs_were_not_seen_show_no_symmetry(monkeypatch):
    monkeypatch.setattr(sample, "_LONGEST_EPISODE", 2)
    assert symmetry_of(Guessing(16, lambda a, b: a % 4 == 0)) is None


def test_a_slow_game_is_sampled_briefly_and_says_so(monkeypatch, capsys):
    monkeypatch.setattr(sample.time, "process_time", itertools.count(0, 0.4).__next__)
    assert len(sample.episodes(HighCard())) == 32
    assert "slow to play: 32 episodes" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("suit_worths", "renamings"),
    [((0, 0, 0, 0), 24), ((0, 0, 1, 0), 6), ((0, 1, 1, 0), 4), ((0, 1, 2, 0), 2)],
)
def test_just_the_suits_of_equal_worth_are_exchanged(suit_worths, renamings):
    symmetry = symmetry_of(HighCard(suit_worths))
    assert len(set(symmetry.cards)) == renamings
    assert (symmetry.planes, symmetry.loose) == ([1], [])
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
    log = SimpleNamespace(**found("last_cards", game))
    draw = random.Random(1).random
    fullest = 0
    for _ in range(10):
        *_, state = (each.clone() for each in playouts.decisions(game, draw))
        marks = np.flatnonzero(
            state.information_state_tensor()[log.start :][: log.slots * log.cards]
        )
        logged = (marks % log.cards).tolist()
        assert logged == state.history()[len(state.history()) - len(logged) :]
        fullest = max(fullest, len(logged))
    assert fullest == cards - 1


@pytest.mark.parametrize("name", ["gin_rummy", "skat", FLOP_HOLDEM, "backgammon"])
def test_a_tensor_that_lists_few_cards_in_order_has_no_log(name):
    game = load(name)
    assert found("last_cards", game) is None
