"""A policy on its own, as JSON and as CSV."""

import csv
import json
from pathlib import Path

import pytest
from games import BLUFF, efg, largest_gap, load, table_of
from open_spiel.python.algorithms import exploitability

from open_spiel_localomd import LocalOMDSolver, balanced_policy, load_policy
from open_spiel_localomd import load as load_checkpoint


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
    text = (Path(__file__).with_name("fixtures") / "v1" / "policy.json").read_text()
    (tmp_path / "policy.json").write_text(text, encoding, newline="\r\n")
    table = table_of(load_policy(tmp_path / "policy.json"))
    assert table[0, "2"] == {0: 0.75, 1: 0.25}
    assert len(table) == 12


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version": 1', '"version": 2', "upgrade"),
        ("0.75", "0.5", "no distribution at the information set '0'"),
        ("0.75", "NaN", "no distribution"),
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
