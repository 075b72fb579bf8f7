"""`exploit` with a network, and `head_to_head` in batches."""

import pickle
import sys
from pathlib import Path

import pyspiel
import pytest
from games import FLOP_HOLDEM, always, load
from open_spiel.python.algorithms import expected_game_score, exploitability
from open_spiel.python.policy import TabularPolicy
from open_spiel.python.pytorch import deep_cfr

import open_spiel_localomd as osl
from open_spiel_localomd import DeepLocalOMDSolver, LocalOMDSolver, exploit
from open_spiel_localomd._game.drivers.lockstep import Lockstep
from open_spiel_localomd._policies import reading

pytestmark = pytest.mark.filterwarnings("ignore:.*no Nash guarantee")
BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


def policy_of(kind, game):
    if kind == "python":
        return always(game, 0)
    if kind == "c++":
        return pyspiel.UniformRandomPolicy(game)
    solver = (
        DeepLocalOMDSolver(game, seed=0, width=32)
        if kind == "network"
        else LocalOMDSolver(game, seed=0)
    )
    solver.run(10)
    return solver.average_policy()


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *(("kuhn_poker", kind) for kind in ("python", "network")),
        ("kuhn_poker(players=3)", "table"),
        ("tiny_hanabi", "c++"),
    ],
)
def test_a_network_finds_the_truth_on_a_small_game(name, kind, narrow_responses):
    game = load(name)
    policy = policy_of(kind, game)
    found, truth = (
        exploit(game, policy, 12_000, method="network"),
        osl.nash_conv(game, policy),
    )
    assert 0.8 * truth - 2 * found.margin < found.mean < truth + 2 * found.margin
    assert found.margin < truth / 2
    mean, margin = copy = pickle.loads(pickle.dumps(found))
    assert (mean, margin, copy.method) == (*found, "network")


def test_auto_takes_a_network_only_where_the_table_cannot_keep_up(
    monkeypatch, narrow_responses
):
    phantom, holdem = load("phantom_ttt"), load(FLOP_HOLDEM)
    uniform = LocalOMDSolver(phantom).average_policy()
    found = exploit(phantom, uniform, 60_000)
    assert (found.method, found) == (
        "table",
        exploit(phantom, uniform, 60_000, method="table"),
    )
    assert exploit(holdem, always(holdem, 1), 10_000).method == "network"
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.warns(UserWarning, match="keeps meeting new sets.*install PyTorch"):
        assert exploit(holdem, always(holdem, 1), 10_000).method == "table"
    with pytest.raises(ImportError, match="needs PyTorch"):
        exploit(holdem, always(holdem, 1), 6000, method="network")
    with pytest.raises(ValueError, match="Unknown method"):
        exploit(holdem, always(holdem, 1), method="tree")


@pytest.mark.parametrize("kind", ["python", "c++", "table", "network"])
def test_a_networks_match_has_the_exact_value(kind, leduc, monkeypatch):
    pair = policy_of("network", leduc), policy_of(kind, leduc)
    with monkeypatch.context() as patch:
        if kind == "network":  # Nothing is asked one state at a time.
            patch.setattr(reading, "probabilities", None)
        match = osl.head_to_head(leduc, *pair, episodes=8000)
    tables = [pair[0]._as_table(), pair[1]]
    if kind == "network":
        tables[1] = pair[1]._as_table()
    if kind == "c++":
        tables[1] = LocalOMDSolver(leduc).average_policy()
    for seat, found in enumerate(match.seats):
        seated = tables[:: 1 - 2 * seat]
        exact = expected_game_score.policy_value(leduc.new_initial_state(), seated)[
            seat
        ]
        assert abs(found.mean - exact) < 2 * found.margin < 0.3


def test_the_benchmarks_holdem_scorer_is_exact_on_a_small_deck(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    import holdem_scorer

    game = load(
        FLOP_HOLDEM.replace("Suits=4,numRanks=13", "Suits=2,numRanks=4").replace(
            "3 4", "1 1"
        )
    )
    policy = policy_of("network", game)
    found = holdem_scorer.nash_conv(game, policy.batch_probabilities, flops=None)
    assert found == pytest.approx(osl.nash_conv(game, policy), rel=1e-5)


def test_open_spiels_deep_cfr_is_renormalised_with_one_warning(leduc, narrow_responses):
    theirs = deep_cfr.DeepCFRSolver(leduc, num_iterations=1, num_traversals=5)
    table = TabularPolicy(leduc)
    for state in table.states:
        probabilities = theirs.action_probabilities(state)
        row = table.policy_for_key(state.information_state_string())
        row[list(probabilities)] = list(probabilities.values())
        row /= row.sum()

    def once_warned(measure, **keywords):
        with pytest.warns(UserWarning, match="renormalised") as caught:
            result = measure(leduc, theirs, **keywords)
        assert len(caught) == 1
        return result

    truth = exploitability.nash_conv(leduc, table)
    assert once_warned(osl.nash_conv) == pytest.approx(truth, rel=1e-5)
    match = once_warned(osl.head_to_head, episodes=300).overall
    assert match == pytest.approx(osl.head_to_head(leduc, table, episodes=300).overall)
    for method in "table", "network":
        found = once_warned(exploit, episodes=4000, method=method)
        assert 0.2 * truth < found.mean < truth + 2 * found.margin


def test_a_network_is_measured_on_other_deals_than_it_was_trained_on(kuhn, monkeypatch):
    keys = []
    place = Lockstep.place

    def noting(games, slots, new_keys, *rest):
        keys.extend(new_keys.tolist())
        place(games, slots, new_keys, *rest)

    monkeypatch.setattr(Lockstep, "place", noting)
    exploit(kuhn, pyspiel.UniformRandomPolicy(kuhn), 1000, method="network")
    assert len(set(keys)) == len(keys) > 900
