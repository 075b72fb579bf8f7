"""Sets that are shared: by an abstraction, or by a game that forgets."""

import copy
import csv
import json
import pickle

import games
import pyspiel
import pytest
from games import (
    BLUFF,
    FORGETFUL,
    assert_valid_along_playouts,
    decisions,
    efg,
    key_of,
    largest_gap,
    learned,
    load,
    table_of,
)
from open_spiel.python.algorithms import exploitability

import open_spiel_localomd as osl
from open_spiel_localomd import LocalOMDSolver

pytestmark = pytest.mark.filterwarnings("ignore:.*imperfect recall")


def without_suits(state):
    """Leduc's suits do not matter, so this loses nothing."""
    player, (first, second, *_) = state.current_player(), state.history()
    board = state.public_card()
    return (
        f"{(first, second)[player] // 2} {board // 2} {state.round1()} {state.round2()}"
    )


def blind(state):
    return "all the same"


def trained(game, rounds, **keywords):
    solver = LocalOMDSolver(game, seed=0, **keywords)
    solver.run(rounds)
    return solver


def test_a_lossless_abstraction_converges_in_fewer_sets(leduc):
    solver = trained(leduc, 30_000, abstraction=without_suits)
    assert solver.information_sets == 288  # As with suit_isomorphism, against 936.
    policy = solver.average_policy()
    conv = exploitability.nash_conv(leduc, policy)
    assert conv < 0.8  # MCCFR is at about 2.
    others = [
        solver.nash_conv(),
        pyspiel.nash_conv(leduc, policy.to_pyspiel()),
        exploitability.nash_conv(leduc, policy.to_tabular()),
    ]
    assert others == pytest.approx([conv] * 3)


def test_a_coarse_abstraction_levels_off(kuhn):
    def betting_alone(state):
        return state.information_state_string()[1:]

    solver = trained(kuhn, 5000, abstraction=betting_alone)
    assert solver.information_sets == 4
    assert solver.nash_conv() > 0.3


def test_one_key_with_different_actions_is_kept_apart(leduc, tmp_path):
    solver = trained(leduc, 500, abstraction=blind)
    action_lists = {
        (s.current_player(), *s.legal_actions()) for s, _ in decisions(leduc)
    }
    assert solver.information_sets == len(action_lists) == 6
    table = table_of(solver.average_policy())
    assert len({(key[0], *odds.items()) for key, odds in table.items()}) == 6
    assert table_of(pickle.loads(pickle.dumps(solver.average_policy()))) == table
    solver.average_policy().save(tmp_path / "policy.json")
    assert table_of(osl.load_policy(tmp_path / "policy.json")) == table


def test_observations_key_a_huge_game_in_files_and_checkpoints(tmp_path):
    game = load("phantom_ttt")
    solver = trained(game, 20_000, abstraction="observation", driver="native")
    assert solver.information_sets < trained(game, 20_000).information_sets / 3
    policy, root = solver.average_policy(), game.new_initial_state()
    one, other = (root.child(a).child(8).child(b).child(7) for a, b in ((0, 4), (4, 0)))
    assert key_of(one) != key_of(other)
    assert policy(one) == policy(other) != dict.fromkeys(one.legal_actions(), 1 / 7)

    policy.save(tmp_path / "policy.json")
    policy.save_csv(tmp_path / "policy.csv")
    content = json.loads((tmp_path / "policy.json").read_text())
    assert "x..\n.x.\n..." in content["policy"]["0"]
    with open(tmp_path / "policy.csv", encoding="utf-8-sig", newline="") as file:
        assert next(csv.DictReader(file))["action_name"] == "x(0,0)"
    loaded = osl.load_policy(tmp_path / "policy.json")
    assert loaded(one) == policy(one)
    assert_valid_along_playouts(loaded)
    with pytest.raises(ValueError, match="keyed by its abstraction"):
        policy.to_pyspiel(0)

    warm = LocalOMDSolver(game, initial_policy=loaded, seed=0, driver="native")
    assert warm.current_policy()(one) == policy(one)
    for each in (solver, warm):
        each.save(tmp_path / "run")
        resumed = osl.load(tmp_path / "run")
        each.run(500)
        resumed.run(500)
        assert learned(each) == learned(resumed)


def test_a_function_must_be_passed_again(tmp_path):
    game = load("phantom_ttt")
    solver = trained(game, 300, abstraction=blind)
    solver.save(tmp_path / "run")
    solver.average_policy().save(tmp_path / "policy.json")
    for read, name in (osl.load, "run"), (osl.load_policy, "policy.json"):
        with pytest.raises(ValueError, match=r"pass it again.*abstraction="):
            read(tmp_path / name)
    loaded = osl.load_policy(tmp_path / "policy.json", abstraction=blind)
    root = game.new_initial_state()
    assert loaded(root) == solver.average_policy()(root)
    copies = osl.load(tmp_path / "run", abstraction=blind), copy.deepcopy(solver)
    for each in (solver, *copies):
        each.run(300)
        assert learned(each) == learned(solver)


def test_an_abstractions_own_error_comes_through(kuhn):
    def fussy(state):
        return {"0": "low", "1": "low", "2": "high"}[state.information_state_string()]

    with pytest.raises(KeyError, match=r"\d[pb]"):
        trained(kuhn, 10, abstraction=fussy)


def test_a_game_without_observations_is_named():
    game = load("liars_dice_ir")
    if game.get_type().provides_observation_string:
        game = load("sheriff")
    with pytest.raises(ValueError, match="no observation string"):
        LocalOMDSolver(game, abstraction="observation")


@pytest.mark.parametrize(
    "make", [LocalOMDSolver, LocalOMDSolver.paper, osl.IXOMDSolver]
)
def test_online_a_forgetful_game_has_one_set_for_each_string(make):
    game = load("liars_dice_ir(dice_sides=3)")
    solver = make(game, seed=0, engine="online")
    solver.run(30_000)
    strings = len({key_of(state) for state, _ in decisions(game)})
    assert 0.9 * strings < solver.information_sets <= strings
    assert strings < make(game).information_sets


def test_the_average_of_shared_sets_reaches_the_equilibrium():
    """Keys that are the information states, so that the right answer is known."""
    game = efg(BLUFF)
    shared = trained(game, 30_000, abstraction=lambda s: s.information_state_string())
    assert shared.nash_conv() < 0.02


def test_forgetting_that_shows_late_keeps_what_was_learned():
    rarely = 'c "" 1 "" { "usual" 19999/20000 "rare" 1/20000 } 0'
    late = FORGETFUL.replace('"" 1 1', '"" 1 5').replace('"" 1 2 ""', '"" 1 6 ""')
    game = efg(rarely + BLUFF + late.replace('"" 2 1', '"" 2 2'))
    solver = LocalOMDSolver(game, engine="online", seed=0)
    while not solver._table.infosets.are_shared:
        before = copy.copy(solver.average_policy())
        solver.run(1000)
    assert solver.iterations > 5000
    old, new = (
        {key: odds for key, odds in table_of(p).items() if not key[1].endswith("-")}
        for p in (before, solver.average_policy())
    )
    assert largest_gap(old, new) < 0.1


@pytest.mark.filterwarnings("ignore:.*no Nash guarantee")
@pytest.mark.parametrize(
    "name", ["pig(winscore=8)", "hanabi", "dark_chess(board_size=4)"]
)
@pytest.mark.parametrize("own", [False, True], ids=["observation", "function"])
def test_a_game_without_information_states_trains_plays_and_is_saved(
    name, own, tmp_path
):
    code = {"abstraction": lambda state: state.observation_string()[:40]} if own else {}
    game = games.load(name)
    solver = LocalOMDSolver(game, seed=0, **(code or {"abstraction": "observation"}))
    solver.run(20)
    solver.save(tmp_path / "run")
    assert games.learned(osl.load(tmp_path / "run", **code)) == games.learned(solver)
    solver.average_policy().save(tmp_path / "policy")
    solver.average_policy().save_csv(tmp_path / "policy.csv")
    policies = solver.average_policy(), osl.load_policy(tmp_path / "policy", **code)
    first, second = (osl.head_to_head(game, p, episodes=5) for p in policies)
    assert first == second


def test_the_command_learns_a_game_without_information_states(command):
    flags = "--abstraction=observation", "--seed=0", "--iterations=5000"
    status, out, _ = command("--game=pig(winscore=8)", *flags, "--exploit=2000")
    assert status == 0
    assert float(out.rpartition("against uniform ")[2].split()[0]) > 0.2
    assert "NashConv is at least" in out
