"""Slips in a policy file that was edited by hand, and exports that lose nothing."""

import csv
import json
from pathlib import Path

import pyspiel
import pytest

import open_spiel_localomd as osl


def edited(game, tmp_path, old, new, **keywords):
    solver = osl.LocalOMDSolver(pyspiel.load_game(game), seed=0, **keywords)
    solver.run(300)
    path = tmp_path / "policy.json"
    solver.average_policy().save(path)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    return path


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('\n  "0p', '\n  "0pb": {"0": 1},\n  "0p', "key '0pb' twice"),
        ('\n "1": {', '\n "2": {},\n "1": {', "player '2'"),
        ("}\n },", "},\n },", "line 9: JSON allows no trailing comma"),
        ('\n "0": {', '\n "0": { // Mine.', "line 3: JSON allows no comment"),
        ('"version": 1', '"version": "1"', "without quotes"),
    ],
)
def test_a_slip_is_named(old, new, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        osl.load_policy(edited("kuhn_poker", tmp_path, old, new))


def test_a_misspelt_key_is_noticed_in_a_game_that_was_not_walked(tmp_path):
    path = edited("liars_dice", tmp_path, '\n  "1":', '\n  "1 ":', engine="online")
    with pytest.raises(ValueError, match="'1 ' of player 0"):
        osl.load_policy(path)
    path = edited("phantom_ttt", tmp_path, '\n  ".', '\n  " .')
    with pytest.warns(UserWarning, match="have been edited"):
        osl.load_policy(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["leduc_poker", "phantom_ttt"])
def test_an_export_has_the_initial_policy_where_training_has_not_been(name, tmp_path):
    game = pyspiel.load_game(name)
    first = osl.LocalOMDSolver(game, seed=0)
    first.run(200)
    start = first.average_policy()
    solver = osl.LocalOMDSolver(game, seed=1, engine="online", initial_policy=start)
    solver.run(1)
    solver.average_policy().save(tmp_path / "policy.json")
    solver.average_policy().save_csv(tmp_path / "policy.csv")
    loaded = osl.load_policy(tmp_path / "policy.json")
    with open(tmp_path / "policy.csv", encoding="utf-8-sig", newline="") as file:
        listed = {(row[0], row[1]) for row in list(csv.reader(file))[1:]}
    assert len(listed) == len(loaded._source.infosets) >= first.information_sets


def test_an_abstract_policy_whose_keys_an_editor_has_reversed_is_the_same(tmp_path):
    clean = Path(__file__).parents[1] / "fixtures" / "v2" / "policy.json"
    content = json.loads(clean.read_text(), object_pairs_hook=lambda p: dict(p[::-1]))
    (tmp_path / "policy").write_text(json.dumps(content))
    expected = osl.load_policy(clean).to_dict()
    assert osl.load_policy(tmp_path / "policy").to_dict() == expected
