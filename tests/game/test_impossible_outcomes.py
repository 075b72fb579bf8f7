"""Outcomes of probability 0 are never played."""

from pathlib import Path

import pyspiel
import pytest
from games import IMPOSSIBLE, efg, learned
from open_spiel.python.algorithms import exploitability
from open_spiel.python.games import kuhn_poker

import open_spiel_localomd as osl
from open_spiel_localomd import LocalOMDSolver

FIXTURES = Path(__file__).parents[1] / "fixtures" / "v2"


class WideState(kuhn_poker.KuhnPokerState):
    """Each deal lists 20,000 more cards, which the deck does not have."""

    listings = 0

    def chance_outcomes(self):
        WideState.listings += not self.cards
        absent = [(card, 0.0) for card in range(3, 4 if self.cards else 20_003)]
        return absent + super().chance_outcomes()

    def _apply_action(self, action):
        assert action < 3
        super()._apply_action(action)


class Wide(kuhn_poker.KuhnPokerGame):
    def new_initial_state(self):
        return WideState(self)


@pytest.mark.parametrize(
    "keywords", [{}, {"engine": "online"}, {"max_nodes": 10}], ids=str
)
def test_nothing_plays_one_and_a_wide_deal_is_seldom_listed(keywords, tmp_path):
    game, WideState.listings = Wide(), 0
    solver = LocalOMDSolver(game, seed=0, **keywords)
    solver.save(tmp_path / "run")
    solver.average_policy().save_csv(tmp_path / "policy.csv")
    assert WideState.listings < 20  # Once for the probes, and once for each walk.
    solver.run(100)
    solver.save(tmp_path / "run")
    assert learned(osl.load(tmp_path / "run", Wide())) == learned(solver)
    policy = solver.average_policy()
    assert osl.nash_conv(game, policy) == pytest.approx(
        exploitability.nash_conv(kuhn_poker.KuhnPokerGame(), policy)
    )


def test_open_spiels_tools_may_still_ask_about_what_follows_one(tmp_path):
    game = efg(IMPOSSIBLE)
    solver = LocalOMDSolver(game, seed=0)
    solver.run(2000)
    solver.average_policy().save(tmp_path / "policy")
    assert solver.information_sets == 1
    for policy in solver.average_policy(), osl.load_policy(tmp_path / "policy", game):
        assert exploitability.nash_conv(game, policy) < 0.01
        assert pyspiel.nash_conv(game, policy.to_pyspiel(), True) < 0.01


def test_files_whose_tree_holds_them_open_whole(tmp_path):
    game = efg(IMPOSSIBLE)
    LocalOMDSolver(game).save(tmp_path / "new")
    solver = osl.load(FIXTURES / "impossible.ckpt", game)
    assert (solver.iterations, solver.information_sets) == (300, 1)
    stored = osl.load_policy(FIXTURES / "impossible.json", game)
    assert solver.nash_conv() == pytest.approx(osl.nash_conv(game, stored))
    assert osl.load(tmp_path / "new", game).information_sets == 1
    solver.run(2000)
    solver.save(tmp_path / "old")
    assert osl.load(tmp_path / "old", efg(IMPOSSIBLE)).nash_conv() < 0.01
    assert (
        osl.nash_conv(game, osl.load_policy(FIXTURES / "impossible.json", game)) < 0.1
    )
