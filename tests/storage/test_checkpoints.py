"""Saving, resuming, copying, and files that are not what they should be."""

import copy
import json
import pickle
import random
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pyspiel
import pytest
from games import BLUFF, TABULAR, efg, largest_gap, learned, load, rewrite, table_of
from open_spiel.python import policy
from open_spiel.python.games import kuhn_poker

import open_spiel_localomd as osl
from open_spiel_localomd import LocalOMDSolver

FIXTURES = Path(__file__).parents[1] / "fixtures"
DICE = "liars_dice(dice_sides=3)"


def test_a_run_resumed_in_a_new_process_is_the_uninterrupted_run(python, tmp_path):
    game = load(DICE)
    own = osl.balanced_policy(game).to_tabular()  # Not a class of ours.
    runs = [
        *(make(game, seed=1) for make in TABULAR.values()),
        *(
            TABULAR[n](game, seed=1, engine="online")
            for n in ("localomd", "localomd_paper", "ixomd")
        ),
        LocalOMDSolver(game, seed=1, refresh=True, track_regret=True),
        LocalOMDSolver.paper(game, "optimal", budget=100, sampling=own, seed=1),
        *(
            LocalOMDSolver(
                game,
                baseline=None,
                refresh=True,
                sampling=own,
                initial_policy=own,
                engine=engine,
                seed=1,
            )
            for engine in ("tree", "online")
        ),
    ]
    for i, solver in enumerate(runs):
        solver.run(30 if i % 2 else 1000)
        solver.save(tmp_path / f"{i}.ckpt")
        solver.run(1100)
    python(
        "-c",
        "import glob, open_spiel_localomd as osl\n"
        "for path in glob.glob('*.ckpt'):\n"
        "    solver = osl.load(path); solver.run(1100); solver.save(path)",
    )
    for i, solver in enumerate(runs):
        solver.save(tmp_path / "whole")
        assert (tmp_path / f"{i}.ckpt").read_bytes() == (
            tmp_path / "whole"
        ).read_bytes()


class Doubled(kuhn_poker.KuhnPokerGame):
    """Unregistered, so its string names its parent."""

    def max_utility(self):
        return 4.0


def one_number_poker():
    parameters = {
        "numRounds": 1,
        "firstPlayer": "1",
        "numBoardCards": "0",
        "numRanks": 3,
    }
    return pyspiel.load_game("universal_poker", {**parameters, "numSuits": 1})


@pytest.mark.parametrize("engine", ["tree", "online"])
@pytest.mark.parametrize(
    ("make", "by_itself"),
    [
        (lambda: efg(BLUFF), False),
        (
            lambda: pyspiel.convert_to_turn_based(
                pyspiel.create_matrix_game([[2, -1], [0, 1]], [[-2, 1], [0, -1]])
            ),
            False,
        ),
        (one_number_poker, True),
        (lambda: load("python_kuhn_poker"), True),
        (Doubled, False),
    ],
)
def test_awkward_games_resume(make, by_itself, engine, tmp_path):
    solver = LocalOMDSolver(make(), seed=0, engine=engine)
    solver.run(50)
    solver.save(tmp_path / "run")
    copies = [osl.load(tmp_path / "run", game=make()), copy.deepcopy(solver)]
    if by_itself:
        copies += [osl.load(tmp_path / "run"), pickle.loads(pickle.dumps(solver))]
    else:
        with pytest.raises(ValueError, match="pass it as game="):
            osl.load(tmp_path / "run")
    if make is Doubled:  # A Python game's pickle names its class.
        copies.append(pickle.loads(pickle.dumps(solver)))
    elif not by_itself:
        with pytest.raises(pickle.PicklingError, match="game="):
            pickle.dumps(solver)
    for each in (solver, *copies):
        each.run(50)
        assert learned(each) == learned(solver)


@pytest.mark.parametrize("engine", ["tree", "online"])
def test_a_game_is_known_by_its_structure_not_its_string(engine, tmp_path):
    path = tmp_path / "run"
    LocalOMDSolver(load("kuhn_poker"), engine=engine).save(path)
    assert osl.load(path, load("kuhn_poker(players=2)")).engine == engine
    LocalOMDSolver(efg(BLUFF), engine=engine).save(path)
    for other in (efg(BLUFF.replace("{ 2, -2 }", "{ 3, -3 }")), load("phantom_ttt")):
        with pytest.raises(ValueError, match="different game"):
            osl.load(path, other)


def test_a_huge_game_is_told_from_its_sibling(tmp_path):
    LocalOMDSolver(load("phantom_ttt")).save(tmp_path / "run")
    with pytest.raises(ValueError, match="different game"):
        osl.load(tmp_path / "run", load("phantom_ttt(obstype=reveal-numturns)"))


class Keen(policy.Policy):
    def action_probabilities(self, state, player_id=None):
        legal = state.legal_actions()
        return {a: (a + 1) / (sum(legal) + len(legal)) for a in legal}


def steady(visit):
    return visit.rate * 0.999


def test_code_is_not_stored_and_must_be_passed_again(kuhn, tmp_path):
    huge, path = load("phantom_ttt"), tmp_path / "run"
    for game, code in (
        (kuhn, {"rate": steady}),
        (huge, {"sampling": Keen(huge, [0, 1])}),
    ):
        solver = LocalOMDSolver.paper(game, seed=0, **code)
        solver.run(50)
        solver.save(path)
        with pytest.raises(ValueError, match=f"pass it again.*{next(iter(code))}="):
            osl.load(path)
        copies = osl.load(path, **code), pickle.loads(pickle.dumps(solver))
        for each in (solver, *copies):
            each.run(50)
            assert learned(each) == learned(solver)


@pytest.fixture(params=["tree", "online"])
def saved(request, kuhn, tmp_path):
    solver = LocalOMDSolver(kuhn, seed=0, engine=request.param)
    solver.run(100)
    solver.save(tmp_path / "run")
    return tmp_path / "run"


def test_truncation_and_flipped_bits_never_load_as_something_else(saved, kuhn):
    data, expected, rng = saved.read_bytes(), learned(osl.load(saved)), random.Random(0)
    for length in range(0, len(data), len(data) // 20):
        saved.write_bytes(data[:length])
        with pytest.raises(ValueError, match="truncated or corrupted"):
            osl.load(saved)
    for _ in range(150):
        flipped = bytearray(data)
        flipped[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
        saved.write_bytes(flipped)
        try:
            # It loads if the bit is one that the zip format ignores.
            assert learned(osl.load(saved, kuhn)) == expected
        except ValueError as error:
            assert "corrupted" in str(error)


def test_every_array_is_checked(saved, kuhn):
    with zipfile.ZipFile(saved) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
    changes = [
        lambda a: a[:-1],
        lambda a: a.astype(object),
        lambda a: a * np.nan,
        lambda a: a[None],
    ]
    cases = [(name, change) for name in names for change in changes]
    for field in ("player", "parent", "menu", "key_end"):
        cases += [(f"sets/{field}.npy", lambda a, k=k: a + k) for k in (-1, 1, 2**32)]
    cases += [
        ("menus/size.npy", lambda a: a * 0),
        ("sets/keys.npy", lambda a: a | 0x80),
        ("sets/keys.npy", lambda a: a * 0 + 48),
        ("action/prob.npy", lambda a: a * 2),
        ("action/sampler.npy", lambda a: -a),
        ("action/lead.npy", lambda a: a + 1e100),
        ("set/energy.npy", lambda a: a - 1e9),
    ]
    for name, change in cases:
        with pytest.raises(ValueError, match="corrupted"):
            osl.load(rewrite(saved, name, change), kuhn)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"version": 3}, "format version 3.*upgrade"),
        ({"format": "other"}, "not a checkpoint"),
        ({"solver": "new"}, "unknown solver.*upgrade"),
        ({"settings": {"rate": "none"}}, "corrupted"),
        ({"game": {}}, "corrupted"),
        (
            {"progress": {"rounds": 1, "rounds_begun": 2, "episodes_learned": 2}},
            "corrupted",
        ),
        ({"random_state": "-1"}, "corrupted"),
    ],
)
def test_a_bad_header_is_named(saved, fields, words):
    with pytest.raises(ValueError, match=words):
        osl.load(rewrite(saved, "header.json", lambda header: header | fields))


# Past this size a write fails as on a full disk, or the process is killed by SIGXFSZ.
SAVE_WITH_A_SIZE_LIMIT = """
import resource, signal, sys
import open_spiel_localomd as osl
solver = osl.load(sys.argv[1])
solver.run(10)
signal.signal(signal.SIGXFSZ, getattr(signal, sys.argv[2]))
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
solver.save(sys.argv[1])
"""


@pytest.mark.parametrize("saved", ["tree"], indirect=True)
def test_a_kill_or_a_full_disk_while_saving_leaves_the_old_file(saved):
    def save(handler):
        command = [sys.executable, "-c", SAVE_WITH_A_SIZE_LIMIT, saved, handler]
        return subprocess.run(command, capture_output=True, text=True, timeout=300)

    assert "Cannot write" in save("SIG_IGN").stderr
    assert list(saved.parent.iterdir()) == [saved]
    assert save("SIG_DFL").returncode == -signal.SIGXFSZ
    assert len(list(saved.parent.iterdir())) == 2  # It died within the write.
    assert osl.load(saved).iterations == 100


@pytest.mark.filterwarnings("ignore:.*imperfect recall")
@pytest.mark.parametrize(
    "name", ["tree", "online", "own_sampler", "balanced_cfr", "own_start", "twins"]
)
def test_version_1_checkpoints_open_whole_and_train_on(name):
    expected = json.loads((FIXTURES / "v1" / "expected.json").read_text())[name]
    solver = osl.load(FIXTURES / "v1" / f"{name}.ckpt")
    assert solver.iterations == 500
    assert solver.nash_conv() == pytest.approx(expected["at_500"], rel=1e-9)
    solver = copy.deepcopy(solver)  # It is now a checkpoint like any other.
    current = table_of(solver.current_policy())
    solver.run(1)
    assert largest_gap(table_of(solver.current_policy()), current) < 0.35
    solver.run(2500)
    assert solver.nash_conv() < max(expected["at_500"], expected["at_1100"])


def test_a_version_1_checkpoint_gives_back_the_policies_in_its_columns(kuhn):
    solver = copy.deepcopy(osl.load(FIXTURES / "v1" / "own_start.ckpt"))
    balanced = table_of(osl.balanced_policy(kuhn))
    for name in ("sampling", "initial_policy"):
        assert largest_gap(table_of(solver.settings[name]), balanced) < 1e-12


@pytest.mark.parametrize("name", ["tree", "online", "own_start"])
def test_a_version_1_runs_scores_give_the_policy_that_it_had(name):
    table = osl.load(FIXTURES / "v1" / f"{name}.ckpt")._table
    sets = table.infosets
    rates = sets.spread((1e-3 + table.column("energy")) ** -0.5)
    weights = np.exp(rates * table.column("score"))
    if name == "own_start":
        weights *= table.column("start")
    policy = (weights / sets.spread(sets.totals(weights)))[2:]
    assert policy == pytest.approx(table.column("prob")[2:], abs=1e-5)


@pytest.mark.filterwarnings("ignore:.*imperfect recall")
@pytest.mark.parametrize("name", ["tree", "grown", "observation", "forgetful"])
def test_version_2_checkpoints_open_whole_and_train_on(name):
    expected = json.loads((FIXTURES / "v2" / "expected.json").read_text())[name]
    solver = osl.load(FIXTURES / "v2" / f"{name}.ckpt")
    assert solver.nash_conv() == pytest.approx(expected["at_500"], rel=1e-9)
    solver.run(600)
    assert solver.nash_conv() == pytest.approx(expected["at_1100"], rel=1e-3)


def test_a_version_2_policy_and_pickle_open():
    solver, view = pickle.loads(
        (FIXTURES / "v2" / "solver_and_policy.pickle").read_bytes()
    )
    for each in (view, osl.load_policy(FIXTURES / "v2" / "policy.json")):
        assert largest_gap(table_of(each), table_of(solver.average_policy())) < 1e-12


@pytest.mark.parametrize("game", ["kuhn_poker()", "phantom_ttt()"])
def test_an_online_run_on_a_game_that_draws_its_payoffs_resumes(game, tmp_path):
    game = load(f"add_noise(game={game},epsilon=1.0,seed=1)")
    solver = LocalOMDSolver(game, engine="online", seed=0)
    solver.run(200)
    solver.save(tmp_path / "run")
    resumed = osl.load(tmp_path / "run")
    assert learned(resumed) == learned(solver)
    if "kuhn" in str(game):  # A small game draws the same payoffs at every load.
        assert resumed.nash_conv() == solver.nash_conv()
    with pytest.raises(ValueError, match="different game"):
        osl.load(tmp_path / "run", load(str(game).replace("seed=1", "seed=2")))


@pytest.mark.parametrize("saved", ["online"], indirect=True)
@pytest.mark.parametrize(
    "name", ["children", "count", "first", "set", "player", "action"]
)
def test_a_broken_grown_tree_is_refused(saved, name):
    with pytest.raises(ValueError, match="grown tree is broken"):
        osl.load(rewrite(saved, f"history/{name}.npy", lambda a: ~a))


def test_version_1_pickles_open():
    solver, view = pickle.loads(
        (FIXTURES / "v1" / "solver_and_policy.pickle").read_bytes()
    )
    assert solver.iterations == 500
    assert largest_gap(table_of(view), table_of(solver.average_policy())) < 1e-12


def test_a_version_1_checkpoint_of_a_huge_game_opens():
    solver = osl.load(FIXTURES / "v1" / "huge.ckpt")
    assert (solver.iterations, solver.game.get_type().short_name) == (5, "phantom_ttt")


@pytest.mark.parametrize("engine", ["tree", "online"])
def test_a_copied_policy_is_a_snapshot(kuhn, engine):
    solver = LocalOMDSolver(kuhn, seed=0, engine=engine)
    solver.run(2)
    view = solver.average_policy()
    before = table_of(view)
    copies = copy.deepcopy(view), pickle.loads(pickle.dumps(view))
    solver.run(100)
    assert table_of(view) != before
    for each in copies:
        for key, odds in table_of(each).items():
            assert odds == pytest.approx(before[key])
