"""Each feature helps where it should, and a wrong one caps nothing."""

import pytest
from guessing import Guessing

import open_spiel_localomd as osl

pytestmark = [
    pytest.mark.learns,
    pytest.mark.filterwarnings("ignore:.*no information-state tensor"),
]


def won(game, features, rounds):
    solver = osl.DeepLocalOMDSolver(
        game, seed=0, features=features, width=32, batch_size=64, learning_rate=0.01
    )
    solver.run(rounds)
    policy = solver.average_policy().sharpened()
    return osl.head_to_head(game, policy, episodes=500).seats[0].mean


@pytest.mark.parametrize(
    ("name", "rules"),
    [
        ("canonical_form", (52, lambda a, b: a % 4 == b % 4)),
        ("convolution", (53, lambda a, b: (b - a) % 7 < 3)),
        ("last_cards", (16, lambda a, b: b % 2, True)),
    ],
)
def test_a_feature_learns_sooner_than_plain_layers(name, rules):
    game = Guessing(*rules)
    assert won(game, name, 40) > 0.85 > 0.7 > won(game, "plain", 40)


def test_a_false_symmetry_does_not_cap_the_policy():
    """Only the first suit pays, and the canonical form is told that all are alike."""
    cycle = [card // 4 * 4 + (card + 1) % 4 for card in range(16)]
    told = {"canonical_form": {"cards": [cycle], "planes": [0, 16]}}
    assert won(Guessing(16, lambda a, b: a % 4 == 0), told, 100) > 0.9
