"""Games that draw their own random numbers, whether or not they say so."""

import copy
import random
import warnings
from pathlib import Path

import pyspiel
import pytest
from games import Shuffled, load
from open_spiel.python import policy
from open_spiel.python.algorithms import exploitability

import open_spiel_localomd as osl
from open_spiel_localomd import LocalOMDSolver
from open_spiel_localomd._game.inspection import traits

FIXTURES = Path(__file__).parents[1] / "fixtures" / "v2"
pytestmark = pytest.mark.probes


def true_nash_conv(ours):
    """By OpenSpiel's Kuhn poker, whose strings the game shares."""
    kuhn = load("kuhn_poker")
    table = policy.TabularPolicy(kuhn)
    for key, row in table.state_lookup.items():
        state = ours.game.new_initial_state()
        state.cards, state.bets = [int(key[0])] * 2, key[1:]
        table.action_probability_array[row] = list(ours(state).values())
    return exploitability.nash_conv(kuhn, table)


def trained(game, rounds, **keywords):
    random.seed(0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solver = LocalOMDSolver(game, seed=0, **keywords)
        solver.run(rounds)
    return solver, [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("declared", "late", "keywords"),
    [
        (False, False, {}),
        (False, True, {"baseline": "growing"}),
        (True, False, {"baseline": "growing"}),
        (True, True, {}),
    ],
)
def test_it_is_noticed_once_and_trains_rightly(declared, late, keywords, tmp_path):
    solver, said = trained(Shuffled(declared, late), 10_000, **keywords)
    assert len(said) == 1
    assert "the seed does not control" in said[0]
    assert true_nash_conv(solver.average_policy()) < 0.08
    solver.save(tmp_path / "run")
    assert osl.load(tmp_path / "run", Shuffled(declared, late)).iterations == 10_000


def test_no_exact_figure_is_given():
    game = Shuffled()
    solver, _ = trained(game, 10)
    for measure in (
        solver.nash_conv,
        lambda: osl.nash_conv(game, solver.average_policy()),
        lambda: LocalOMDSolver(game, engine="tree"),
    ):
        with pytest.raises(ValueError, match="samples its chance"):
            measure()


@pytest.mark.parametrize("engine", ["auto", "online"])
def test_a_draw_that_the_first_probe_misses_is_found_later(
    engine, monkeypatch, tmp_path
):
    monkeypatch.setattr(traits, "_STEPS", 0)
    solver, said = trained(Shuffled(), 20_000, engine=engine)
    assert (solver.engine, len(said)) == ("online", 1)
    assert true_nash_conv(solver.average_policy()) < 0.05
    solver.save(tmp_path / "run")
    assert traits.of(osl.load(tmp_path / "run", Shuffled()).game).has_own_randomness


def test_a_move_that_a_frozen_draw_makes_illegal_is_no_error(monkeypatch):
    monkeypatch.setattr(traits, "_STEPS", 0)
    solver, said = trained(Shuffled(named_moves=True), 500, engine="online")
    assert (solver.iterations, len(said)) == (500, 1)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_tarok_trains_past_the_round_at_which_a_tree_would_grow():
    solver = LocalOMDSolver(pyspiel.load_game("tarok(rng_seed=1)"), seed=0)
    solver.run(1000)
    assert solver.iterations == 1000


@pytest.mark.parametrize("name", ["tree", "online", "declared", "balanced_cfr"])
def test_a_checkpoint_that_was_trained_on_one_draw_opens_and_recovers(name):
    random.seed(0)
    with pytest.warns(UserWarning, match="trained on one draw"):
        solver = osl.load(FIXTURES / f"drawn_{name}.ckpt", Shuffled(name == "declared"))
    assert (solver.iterations, solver.engine) == (300, "online")
    before = true_nash_conv(solver.average_policy())
    solver = copy.deepcopy(solver)
    solver.run(15_000)
    assert true_nash_conv(solver.average_policy()) < 0.1 < before


def test_a_policy_that_was_saved_as_complete_answers_for_other_draws():
    assert true_nash_conv(osl.load_policy(FIXTURES / "drawn.json", Shuffled())) > 0.1
