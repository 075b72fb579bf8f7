"""Files that were changed under valid checksums: refused, or harmless."""

import contextlib
import json
import math
import pickle
import random
import re
import zipfile

import numpy as np
import pytest
from games import BLUFF, HEADER, load, rewrite

import open_spiel_localomd as osl
from open_spiel_localomd import LocalOMDSolver
from open_spiel_localomd._runtime import trials

FLOATS = [0.0, -1.0, 0.5, 1e-320, 1e-40, 1e17, -1e17, 1e30, -3e38, 1e150, -1e300]
INTEGERS = [0, 1, 2, 3, 7, 255, 2_000_000_000]


def edit(rng, array):
    array = array.copy()
    value = np.array(rng.choice(FLOATS if array.dtype.kind == "f" else INTEGERS))
    place = rng.choice([slice(None), rng.randrange(max(array.size, 1))])
    with np.errstate(over="ignore"), contextlib.suppress(IndexError):
        array.flat[place] = value.astype(array.dtype)
    return array


@pytest.mark.parametrize(
    ("make", "keywords"),
    [
        (LocalOMDSolver, {"initial_policy": "balanced", "track_regret": True}),
        (LocalOMDSolver, {"engine": "online"}),
        (LocalOMDSolver.paper, {"regularizer": "tsallis"}),
        (osl.BalancedFTRLSolver, {}),
    ],
    ids=["tree", "online", "paper", "ftrl"],
)
def test_what_loads_trains_to_a_finite_result_and_saves(make, keywords, kuhn, tmp_path):
    solver, path, rng = (
        make(kuhn, seed=0, **keywords),
        tmp_path / "run",
        random.Random(0),
    )
    solver.run(300)
    solver.save(path)
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
    loaded = 0
    for name in names * 6:
        try:
            edited = osl.load(rewrite(path, name, lambda a: edit(rng, a)), kuhn)
            assert math.isfinite(edited.nash_conv()), name
        except ValueError as error:  # Only the game can show a set's actions wrong.
            assert re.search("corrupted|illegal action", str(error)), name
            continue
        loaded += 1
        edited.run(50)
        edited.save(tmp_path / "again")
        assert 0 <= osl.load(tmp_path / "again", kuhn).nash_conv() < 4, name
    assert loaded > 5


@pytest.mark.parametrize("action", [9, 2_000_000_000])
def test_a_move_that_the_game_does_not_allow_is_refused(action, tmp_path):
    solver = LocalOMDSolver(load("phantom_ttt"), seed=0)
    solver.run(2000)
    solver.save(tmp_path / "run")
    for node in (1, -1):

        def change(actions, node=node):
            actions[node] = action
            return actions

        with pytest.raises(ValueError, match="grown tree is broken"):
            osl.load(rewrite(tmp_path / "run", "history/action.npy", change))


@pytest.fixture
def saved(kuhn, tmp_path):
    solver = LocalOMDSolver(kuhn, seed=0, engine="online")
    solver.run(100)
    solver.save(tmp_path / "run")
    solver.average_policy().save(tmp_path / "policy")
    return tmp_path / "run"


def test_weights_of_zero_are_refused(saved):
    with pytest.raises(ValueError, match="weight has impossible values"):
        osl.load(rewrite(saved, "action/weight.npy", np.zeros_like))


def test_a_compressed_file_is_refused(saved):
    with zipfile.ZipFile(saved, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("regret.npy", bytes(10**6))
    with pytest.raises(ValueError, match="compressed"):
        osl.load(saved)


def test_a_set_with_very_many_actions_is_read_without_comparing_each_pair(saved):
    content = json.loads(saved.with_name("policy").read_text())
    content["policy"]["0"]["0"] = {str(a): 2e-6 for a in range(500_000, 0, -1)}
    saved.write_text(json.dumps(content))
    with pytest.raises(ValueError, match="illegal action"):
        osl.load_policy(saved)


def described(saved, **fields):
    """Loaders of a checkpoint and a policy whose game has these fields."""
    content = json.loads(saved.with_name("policy").read_text())
    content["game"] |= fields
    saved.with_name("policy").write_text(json.dumps(content))
    changed = rewrite(saved, "header.json", lambda h: h | {"game": content["game"]})
    return (
        lambda **game: osl.load(changed, **game),
        lambda **game: osl.load_policy(saved.with_name("policy"), **game),
    )


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"string": "universal_poker(numPlayers=11)"}, "crashed"),
        ({"string": "blotto(coins=200,fields=12)"}, "hung or ran out of memory"),
        (
            {"string": "", "parameters": {"name": "universal_poker", "numPlayers": 11}},
            "crashed",
        ),
        ({"string": "efg_game(filename=other.efg)"}, "would open the path"),
        (
            {"parameters": {"name": "misere", "game": {"instances_file": "other"}}},
            "would open the path",
        ),
        ({"histories": 10**9}, "far larger than the file"),
    ],
    ids=str,
)
def test_a_game_that_would_do_harm_is_not_loaded(saved, fields, words, monkeypatch):
    if words.startswith("hung"):
        monkeypatch.setattr(trials, "_SECONDS", 1.5)
    for open_it in described(saved, **fields):
        with pytest.raises(ValueError, match=f"{words}.*pass it as game="):
            open_it()


def test_a_game_that_reads_a_file_opens_when_passed_or_pickled(tmp_path):
    (tmp_path / "bluff.efg").write_text(HEADER + BLUFF)
    solver = LocalOMDSolver(load(f"efg_game(filename={tmp_path}/bluff.efg)"))
    solver.save(tmp_path / "run")
    for copy in (
        osl.load(tmp_path / "run", solver.game),
        pickle.loads(pickle.dumps(solver)),
    ):
        assert copy.information_sets == 5


def test_a_header_may_write_its_whole_numbers_as_floats(saved):
    parameters = {"name": "kuhn_poker", "players": 2.0}
    for open_it in described(saved, histories=58.0, parameters=parameters):
        assert open_it().game.num_players() == 2
