"""A stored run opens for its own game, always, and for no other."""

import pyspiel
import pytest
from games import HEADER

import open_spiel_localomd as osl
from open_spiel_localomd._runtime import checks

pytestmark = pytest.mark.filterwarnings("ignore:.*no Nash guarantee")
RIVER = (
    "universal_poker(betting=nolimit,numPlayers=2,numRounds=2,blind=100 50,"
    "firstPlayer=2 1,numSuits=1,numRanks=4,numHoleCards=1,numBoardCards=0 1,"
    "stack=9000 9000,bettingAbstraction=fcpa,potSize=4000,boardCards=2c)"
)
SHARED_LABEL = """
c "" 1 "" { "" 1/2 "" 1/2 } 0
 t "" 1 "" { 1, -1 }
 t "" 2 "" { -1, 1 }
"""


@pytest.mark.parametrize("wrapper", ["{}", "misere(game={})"])
def test_a_big_games_parameters_must_agree(wrapper, tmp_path):
    def game(rule):
        return pyspiel.load_game(wrapper.format(f"euchre({rule})"))

    osl.LocalOMDSolver(game("")).save(tmp_path / "run")
    assert osl.load(tmp_path / "run", game("stick_the_dealer=True")).iterations == 0
    with pytest.raises(ValueError, match="stick_the_dealer was True"):
        osl.load(tmp_path / "run", game("stick_the_dealer=False"))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: pyspiel.load_game(RIVER), "potSize=4000.*blind=2000 2000"),
        (lambda: pyspiel.load_efg_game(HEADER + SHARED_LABEL), "one outcome twice"),
    ],
)
def test_a_game_that_open_spiel_misplays_is_refused_but_its_runs_open(
    make, words, tmp_path
):
    with pytest.raises(ValueError, match=words):
        osl.LocalOMDSolver(make())
    with checks.opening_a_file(), checks.no_warnings():  # As an earlier release did.
        solver = osl.LocalOMDSolver(make())
        solver.run(5)
        solver.save(tmp_path / "run")
        solver.average_policy().save(tmp_path / "policy")
    with checks.no_warnings():
        resumed = osl.load(tmp_path / "run", make())
        osl.load_policy(tmp_path / "policy", make())
    assert (resumed.iterations, resumed.nash_conv()) == (5, solver.nash_conv())


def test_a_game_string_that_names_a_file_gives_that_files_game(command, tmp_path):
    (tmp_path / "g.efg").write_text(HEADER + SHARED_LABEL)
    _, out, _ = command("--game=efg_game(filename=g.efg)", "--iterations=1")
    assert "player 0 +0 " in out


def test_a_file_past_the_stated_limit_is_refused_before_any_walk(tmp_path):
    node = 'p "" 1 {} "" {{ "on" }} 0\n'
    chain = "".join(map(node.format, range(1, 50_002)))
    (tmp_path / "g.efg").write_text(f'{HEADER}{chain}t "" 0\n')
    with pytest.raises(ValueError, match=r"limit of .* 50,000 moves"):
        osl.LocalOMDSolver(osl.load_game(tmp_path / "g.efg"))
