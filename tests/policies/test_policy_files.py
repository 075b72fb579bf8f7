"""A policy on its own, as JSON and as CSV."""

import csv
import json
from pathlib import Path

import pytest
from games import BLUFF, assert_valid_along_playouts, efg, largest_gap, load, table_of
from open_spiel.python.algorithms import exploitability

from open_spiel_localomd import LocalOMDSolver, balanced_policy, exploit, load_policy
from open_spiel_localomd import load as load_checkpoint
from open_spiel_localomd._game.inspection.playouts import first_decision


@pytest.mark.parametrize("engine", ["tree", "online"])
def test_a_loaded_policy_is_the_saved_one_and_can_start_a_solver(
    leduc, engine, tmp_path
):
    solver = LocalOMDSolver(leduc, seed=0, engine=engine)
    solver.run(300)
    solver.average_policy().save(tmp_path / "policy.json")
    loaded = load_policy(tmp_path / "policy.json")
    assert exploitability.nash_conv(leduc, loaded) == pytest.approx(solver.nash_conv())
    warm = LocalOMDSolver.paper(
        leduc, initial_policy=loaded, sampling=loaded, engine=engine
    )
    assert largest_gap(table_of(warm.current_policy()), table_of(loaded)) < 1e-12


def test_the_json_is_keyed_by_player_and_information_state(kuhn, tmp_path):
    balanced_policy(kuhn).save(tmp_path / "policy.json")
    content = json.loads((tmp_path / "policy.json").read_text())
    assert content["policy"]["0"]["2"] == {"0": 0.75, "1": 0.25}
    assert content["policy"]["1"]["2b"] == {"0": 0.5, "1": 0.5}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_version_1_policy_loads_however_an_editor_saved_it(encoding, tmp_path):
    text = (Path(__file__).parents[1] / "fixtures" / "v1" / "policy.json").read_text()
    (tmp_path / "policy.json").write_text(text, encoding, newline="\r\n")
    table = table_of(load_policy(tmp_path / "policy.json"))
    assert table[0, "2"] == {0: 0.75, 1: 0.25}
    assert len(table) == 12


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version": 1', '"version": 3', "upgrade"),
        ("0.75", "0.5", "no distribution at the information set '0'"),
        ("0.75", "NaN", "no distribution"),
        ("0.75", "null", "set '0' of player 0: action 0 has null"),
        ('{"0": 0.75, "1": 0.25}', "null", "set '0' of player 0: it has null"),
        ('"1": 0.25', '"7": 0.25', "set '0' of player 0 the illegal action 7"),
        ('"1": 0.25', '"Bet": 0.25', "'Bet' is not an action's id"),
        ('"2": {"0": 0.75, "1": 0.25},', "", "missing the information set '2' of"),
        ('"2b"', '"2B"', "set '2B' of player 1, which the game does not have"),
        ('"policy": {', '"other": {', "corrupted"),
        ("\n}}", "", "truncated"),
    ],
)
def test_a_bad_policy_file_is_named(kuhn, tmp_path, old, new, words):
    path = tmp_path / "policy.json"
    balanced_policy(kuhn).save(path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=words):
        load_policy(path)


@pytest.mark.parametrize("name", ["kuhn_poker", "phantom_ttt"])
def test_a_policy_loads_as_people_edit_it(name, tmp_path):
    game, path = load(name), tmp_path / "policy.json"
    solver = LocalOMDSolver(game, seed=0)
    solver.run(50)
    solver.average_policy().save(path)
    content, state = json.loads(path.read_text()), first_decision(game)
    for sets in content["policy"].values():
        for key, odds in sets.items():
            sets[key] = {a: round(p, 3) for a, p in reversed(odds.items())}
    content["policy"]["0"][state.information_state_string()] = {"1": 0.999}
    path.write_text(json.dumps(content | {"version": 1.0}))
    loaded = load_policy(path)
    assert loaded(state) == {a: float(a == 1) for a in state.legal_actions()}
    assert_valid_along_playouts(loaded)
    assert exploit(game, loaded, episodes=5000).mean > 0


def test_a_csv_given_as_a_policy_is_told_that_json_is_needed(command):
    command("--iterations=10", "--output=policy.csv")
    assert "A JSON file is needed" in command("--opponent=policy.csv")[2][0]


def test_the_wrong_loader_or_game_is_named(kuhn, leduc, tmp_path):
    balanced_policy(kuhn).save(tmp_path / "policy")
    LocalOMDSolver(kuhn).save(tmp_path / "run")
    with pytest.raises(ValueError, match="different game"):
        load_policy(tmp_path / "policy", leduc)
    with pytest.raises(ValueError, match=r"with load\(\)"):
        load_policy(tmp_path / "run")
    with pytest.raises(ValueError, match=r"with load_policy\(\)"):
        load_checkpoint(tmp_path / "policy")


def rows_of(policy, path):
    policy.save_csv(path)
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_csv_names_actions_and_keeps_text_as_text(tmp_path):
    game = efg(
        BLUFF.replace('"resign"', '"=1+1"').replace('"fold"', '"défausse, vite"')
    )
    rows = rows_of(balanced_policy(game), tmp_path / "policy.csv")
    assert len(rows) == 11
    odds = {row["action_name"]: float(row["probability"]) for row in rows}
    assert (odds["'=1+1"], odds["défausse, vite"]) == (0.2, 0.5)


def test_the_csv_names_actions_in_a_game_too_big_to_walk(tmp_path):
    solver = LocalOMDSolver(load("phantom_ttt"), seed=0)
    solver.run(50)
    rows = rows_of(solver.average_policy(), tmp_path / "policy.csv")
    assert (
        len({(r["player"], r["information_state"]) for r in rows})
        == solver.information_sets
    )
    assert {r["action_name"] for r in rows if r["action"] == "4"} == {
        "x(1,1)",
        "o(1,1)",
    }
