"""`nash_conv` and `exploit`, on anybody's policy."""

import importlib
from pathlib import Path

import numpy as np
import pyspiel
import pytest
from games import CONSTANT_SUM, efg, load
from open_spiel.python import policy
from open_spiel.python.algorithms import cfr, exploitability
from open_spiel.python.algorithms.outcome_sampling_mccfr import OutcomeSamplingSolver

from open_spiel_localomd import LocalOMDSolver, exploit, head_to_head, nash_conv
from open_spiel_localomd._measures import table_attack
from open_spiel_localomd._tabular.online.engine import OnlineEngine

pytestmark = pytest.mark.filterwarnings("ignore:.*no Nash guarantee")
BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


def policies(game):
    """Each with a Python form that OpenSpiel can score."""
    python, compiled = OutcomeSamplingSolver(game), pyspiel.CFRPlusSolver(game)
    plain, ours = cfr.CFRSolver(game), LocalOMDSolver(game, engine="online", seed=0)
    sampled = pyspiel.OutcomeSamplingMCCFRSolver(game, seed=0)
    for _ in range(3):
        for step in python.iteration, ours.iteration, sampled.run_iteration:
            step()
        plain.evaluate_and_update_policy()
        compiled.evaluate_and_update_policy()
    for solver in python, plain, ours, compiled, sampled:
        yield solver.average_policy()
    yield policy.UniformRandomPolicy(game)


def open_spiels(game, each):
    if isinstance(each, pyspiel.Policy):
        return pyspiel.nash_conv(game, each, True)
    return exploitability.nash_conv(game, each)


@pytest.mark.parametrize("name", ["kuhn_poker", "kuhn_poker(players=3)", "tiny_hanabi"])
def test_nash_conv_is_open_spiels_for_any_policy(name):
    game = load(name)
    for each in policies(game):
        assert nash_conv(game, each) == pytest.approx(open_spiels(game, each))


@pytest.mark.parametrize(
    "game",
    [
        load("kuhn_poker"),
        load("kuhn_poker(players=3)"),
        load("tiny_hanabi"),
        efg(CONSTANT_SUM),
    ],
    ids=str,
)
def test_on_a_small_game_exploit_finds_the_truth(game):
    for each in policies(game):
        found, truth = exploit(game, each, episodes=6000), nash_conv(game, each)
        assert 0.8 * truth - 2 * found.margin < found.mean < truth + 2 * found.margin


def test_the_interval_of_exploit_covers_the_truth_as_often_as_it_says(kuhn):
    uniform = LocalOMDSolver(kuhn).average_policy()
    results = [exploit(kuhn, uniform, episodes=6000, seed=seed) for seed in range(40)]
    errors = [abs(found.mean - 11 / 12) / found.margin for found in results]
    assert sum(error > 1 for error in errors) <= 6
    assert sum(error > 0.5 for error in errors) >= 6  # It is not needlessly wide.
    assert exploit(kuhn, uniform, episodes=6000, seed=0) == results[0] != results[1]


@pytest.mark.parametrize("abstraction", [None, "observation"])
def test_on_a_huge_game_exploit_nears_the_known_value(abstraction):
    game = load("phantom_ttt")
    solver = LocalOMDSolver(game, abstraction=abstraction, seed=0)
    found = exploit(game, solver.average_policy(), episodes=100_000)
    assert 1.35 < found.mean < 1.583 + found.margin  # Uniform play's NashConv.
    solver.run(50_000)
    assert 0.1 < exploit(game, solver.average_policy(), episodes=100_000).mean < 0.8


def test_bad_arguments_are_named(kuhn, leduc):
    ours = LocalOMDSolver(kuhn).average_policy()
    for measure in nash_conv, exploit:
        with pytest.raises(TypeError, match="must be an OpenSpiel policy"):
            measure(kuhn, {})
        with pytest.raises(ValueError, match="information set"):
            measure(leduc, ours)
    with pytest.raises(ValueError, match="episodes must be at least 100"):
        exploit(kuhn, ours, episodes=5)
    huge = load("phantom_ttt")
    with pytest.raises(ValueError, match=r"max_nodes.*exploit"):
        nash_conv(huge, LocalOMDSolver(huge).average_policy())


def test_the_benchmarks_scorer_knows_uniform_play_on_phantom_ttt(python):
    code = "import phantom_scorer; print(phantom_scorer.nash_conv([]))"
    out = python("-c", f"import sys; sys.path.append({str(BENCHMARKS)!r}); {code}")
    assert float(out) == pytest.approx(1.58, abs=0.005)


def test_the_benchmarks_scorer_knows_dark_hex(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    scorer = importlib.import_module("phantom_scorer")
    rules = scorer.DARK_HEX
    game = load("dark_hex(board_size=3)")
    rng = np.random.default_rng(0)
    for _ in range(100):
        state = game.new_initial_state()
        owners = np.full((3, 9), -1)  # As each player sees them, and as they are.
        while not state.is_terminal():
            player = state.current_player()
            board = rules.board_tensor(owners[[player]]).ravel()
            assert (board == state.information_state_tensor()[:81]).all()
            cell = rng.choice(state.legal_actions())
            state.apply_action(cell)
            owners[[player, 2], cell] = player if owners[2, cell] < 0 else 1 - player
            marks = (owners[2] == player) @ 2 ** np.arange(9)
            assert rules.wins[player, marks] == (state.returns()[player] == 1)


GAMBLE = """
p "" 1 1 "" { "safe" "gamble" } 0
 t "" 1 "" { 0, 0 }
 c "" 1 "" { "win" %s "lose" %s } 0
  t "" 2 "" { %d, -%d }
  t "" 3 "" { -%d, %d }
"""


def always(game, action):
    table = policy.TabularPolicy(game)
    table.action_probability_array[:] = 0
    table.action_probability_array[
        :, game.new_initial_state().legal_actions()[action]
    ] = 1
    return table


def test_the_margin_of_exploit_is_that_of_the_known_variance():
    game = efg(GAMBLE % ("1/2", "1/2", 3, 3, 1, 1))  # A gamble has mean 1, deviation 2.
    found = exploit(game, always(game, 0), episodes=100_000)
    assert found.margin == pytest.approx(1.96 * 2 / 10_000**0.5, rel=0.02)
    assert abs(found.mean - 1) < 2 * found.margin


def test_a_rare_payoff_that_was_never_met_leaves_a_wide_interval():
    game = efg(GAMBLE % ("99999/100000", "1/100000", 1, 1, 200_000, 200_000))
    found = exploit(game, always(game, 0), episodes=2000)
    assert found.mean - found.margin < 0 < found.mean == 1
    gamble = head_to_head(game, always(game, 1), episodes=100).seats[0]
    assert gamble.mean - gamble.margin < -1 < gamble.mean == 1
    assert head_to_head(game, always(game, 0), episodes=100).seats[0] == (0, 0)


def test_a_table_is_measured_on_other_episodes_than_it_was_trained_on(
    kuhn, monkeypatch
):
    seeds = []

    def noting(game, algorithm, seed, *rest, **named):
        seeds.append(seed)
        return OnlineEngine(game, algorithm, seed, *rest, **named)

    monkeypatch.setattr(table_attack, "OnlineEngine", noting)
    exploit(kuhn, pyspiel.UniformRandomPolicy(kuhn), 1000, method="table")
    assert len(set(seeds)) == len(seeds) >= 4


def test_exploit_asks_a_python_policy_once_about_each_set_of_a_small_game(kuhn):
    asked = []

    class Noted:
        def action_probabilities(self, state):
            asked.append(state.information_state_string())
            return {0: 0.5, 1: 0.5}

    found = exploit(kuhn, Noted(), 5000)
    assert abs(found.mean - 11 / 12) < 2 * found.margin
    assert len(asked) == 1 + 12  # The first is a check that it answers at all.
