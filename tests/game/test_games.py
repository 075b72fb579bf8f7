"""Every kind of game: trained to a valid policy, or refused with the cause."""

import inspect
import sys
import warnings

import games
import pyspiel
import pytest
from games import TABULAR, assert_valid_along_playouts, efg, load, table_of
from open_spiel.python import games as python_games
from open_spiel.python.algorithms import expected_game_score, exploitability
from open_spiel.python.policy import UniformRandomPolicy

from open_spiel_localomd import LocalOMDSolver

ENGINES = pytest.mark.parametrize("engine", ["tree", "online"])


def trained(game, rounds, make=LocalOMDSolver, **keywords):
    """A solver whose policies are valid, and the warnings that it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solver = make(game, seed=0, **keywords)
        solver.run(rounds // 2)
        solver.run(rounds - rounds // 2)
    assert_valid_along_playouts(solver.average_policy(), playouts=1)
    assert_valid_along_playouts(solver.current_policy(), playouts=1)
    return solver, [str(warning.message) for warning in caught]


@ENGINES
@pytest.mark.parametrize("name", ["kuhn_poker(players=3)", "matrix_pd", "tiny_hanabi"])
def test_outside_two_player_zero_sum_it_learns_and_warns_once(name, engine):
    game = load(name)
    solver, said = trained(game, 5000, engine=engine)
    assert len(said) == 1
    assert "no Nash guarantee" in said[0]
    conv = exploitability.nash_conv(game, solver.average_policy())
    assert solver.nash_conv() == pytest.approx(conv, abs=1e-9)
    assert conv < exploitability.nash_conv(game, UniformRandomPolicy(game)) / 4


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("goofspiel(num_cards=4)", "pyspiel.convert_to_turn_based"),
        ("matrix_rps", "pyspiel.convert_to_turn_based"),
        ("pig", "no information-state string.*abstraction="),
        ("dark_chess", "no information-state string"),
        ("mfg_crowd_modelling", "mean-field"),
    ],
)
def test_a_refusal_names_the_cause_and_prints_nothing(name, words, capfd):
    with pytest.raises(ValueError, match=words):
        LocalOMDSolver(pyspiel.load_game(name))
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("name", ["gin_rummy", "yacht"])
def test_a_wrong_flag_in_the_game_type_is_not_believed(name):
    game = load(name)
    assert not game.get_type().provides_information_state_string
    assert trained(game, 2)[0].information_sets > 0


@pytest.mark.parametrize("name", ["phantom_ttt", "latent_ttt"])
def test_players_who_share_a_string_are_kept_apart(name):
    game = load(name)
    policy = trained(game, 200, engine="online")[0].average_policy()
    first = game.new_initial_state()
    second = first.child(0)
    assert first.information_state_string() == second.information_state_string()
    assert policy(first) != policy(second)
    for export in (policy.to_pyspiel, policy.to_tabular):
        with pytest.raises(ValueError, match="same string"):
            export()
    assert policy.to_pyspiel(player=1).action_probabilities(second) == pytest.approx(
        policy(second)
    )


@pytest.mark.parametrize(
    ("name", "engine"),
    [
        ("dark_hex", "online"),
        ("liars_dice_ir(dice_sides=4)", "tree"),
        ("goofspiel(num_cards=4)", "tree"),
        ("goofspiel(num_cards=4)", "online"),
        ("leduc_poker(action_mapping=True)", "tree"),
    ],
)
def test_imperfect_recall_trains_and_warns_once(name, engine):
    _, said = trained(load(name), 2000, engine=engine)
    assert len(said) == 1
    assert "imperfect recall" in said[0]


def test_under_imperfect_recall_nash_conv_says_that_it_is_a_bound():
    game = efg(games.FORGETFUL)
    solver, _ = trained(game, 1000)
    with pytest.warns(UserWarning, match="upper bound"):
        bound = solver.nash_conv()
    assert bound >= exploitability.nash_conv(game, solver.average_policy()) - 1e-9


@ENGINES
def test_rewards_along_the_way_count_through_returns(engine):
    # A wins 1 in each round by playing its second action, whatever B does. The last
    # reward alone would teach it nothing about the first two rounds.
    stage = pyspiel.create_matrix_game([[0, 0], [1, 1]], [[0, 0], [-1, -1]])
    game = pyspiel.convert_to_turn_based(
        pyspiel.create_repeated_game(stage, {"num_repetitions": 3, "recall": 3})
    )
    policies = [trained(game, 3000, engine=engine)[0].average_policy()] * 2
    value = expected_game_score.policy_value(game.new_initial_state(), policies)[0]
    assert value == pytest.approx(3, abs=0.05)  # Uniform play gets 1.5.


def test_sampled_chance_is_never_flattened():
    game = load("zerosum(game=bridge_uncontested_bidding(num_redeals=1))")
    with pytest.warns(UserWarning) as said:
        solver = LocalOMDSolver(game)
    assert solver.engine == "online"
    assert any("the seed does not control" in str(w.message) for w in said)
    solver.iteration()
    assert solver.information_sets > 0
    with pytest.raises(ValueError, match="samples its chance"):
        LocalOMDSolver(game, engine="tree")


@pytest.mark.parametrize("name", ["kriegspiel", "chess"])
@pytest.mark.parametrize("solver", ["localomd", "localomd_paper", "ixomd"])
def test_long_episodes_stay_finite(name, solver):
    table = trained(load(name), 6, TABULAR[solver])[0]._table
    for _, column, *_ in table.columns:
        assert abs(table.column(column)).max() < 1e35


def test_a_deep_tree_needs_no_recursion(request):
    class Corridor(python_games.kuhn_poker.KuhnPokerGame):
        def new_initial_state(self):
            return CorridorState(self)

    warm = LocalOMDSolver(python_games.kuhn_poker.KuhnPokerGame())  # Numba recurses.
    warm.run(1)
    warm.nash_conv(), table_of(warm.average_policy())
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(len(inspect.stack(0)) + 200)
    request.addfinalizer(lambda: sys.setrecursionlimit(usual))
    solver = LocalOMDSolver(Corridor(), seed=0, engine="tree")
    assert solver._tree.depth == 300
    # Under uniform play the first player gets -1/3. A best response never stops, so
    # it gets 1 in either seat, to within 2⁻¹⁵⁰.
    assert solver.nash_conv() == pytest.approx(2)
    solver.run(50)
    assert solver.average_policy()(solver.game.new_initial_state())[1] > 0.8


class CorridorState(pyspiel.State):
    """The players take turns to stop, and lose, or to go on."""

    def __init__(self, game):
        super().__init__(game)
        self.moves, self.stopped = 0, False

    def is_terminal(self):
        return self.stopped or self.moves == 300

    def current_player(self):
        return pyspiel.PlayerId.TERMINAL if self.is_terminal() else self.moves % 2

    def _legal_actions(self, player):
        return [0, 1]

    def _apply_action(self, action):
        self.moves, self.stopped = self.moves + 1, action == 0

    def information_state_string(self, player=None):
        return str(self.moves)

    def returns(self):
        return [-1, 1] if self.moves % 2 else [1, -1]


def test_very_many_actions_need_no_padding():
    game = load("universal_poker(bettingAbstraction=fullgame,stack=20000 20000)")
    infosets = trained(game, 4)[0]._table.infosets
    counts = infosets.records["count"]
    assert counts.max() > 19_000
    assert infosets.num_rows == counts.sum() + 2 < len(counts) * counts.max()


@ENGINES
def test_python_games_train_registered_or_not(engine):
    class Unregistered(python_games.kuhn_poker.KuhnPokerGame):
        pass

    for game in (load("python_kuhn_poker"), Unregistered()):
        assert trained(game, 2000, engine=engine)[0].nash_conv() < 0.15


ODD_EFG = {
    "constant sum": (games.CONSTANT_SUM, 5.5),
    "equal utilities": (
        'p "" 1 1 "" { "a" "b" } 0 t "" 1 "" { 0, 0 } t "" 1 "" { 0, 0 }',
        0,
    ),
    "an idle player": (
        'p "" 2 1 "" { "a" "b" } 0 t "" 1 "" { 1, -1 } t "" 2 "" { 3, -3 }',
        1,
    ),
    "no move at all": (
        'c "" 1 "" { "a" 1/2 "b" 1/2 } 0 t "" 1 "" { 1, -1 } t "" 2 "" { 3, -3 }',
        2,
    ),
    "an impossible outcome": (
        'c "" 1 "" { "a" 0 "b" 1 } 0 p "" 1 1 "" { "a" "b" } 0 t "" 1 "" { 1, -1 } '
        't "" 2 "" { 3, -3 } t "" 3 "" { 2, -2 }',
        2,
    ),
    "huge payoffs": (
        'p "" 1 1 "" { "a" "b" } 0 t "" 1 "" { 1e19, -1e19 } t "" 2 "" { -1e19, 1e19 }',
        1e19,
    ),
}


@pytest.mark.parametrize("kind", ODD_EFG)
@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        *((name, {}) for name in TABULAR),
        ("localomd", {"engine": "online"}),
        ("localomd_paper", {"rate": "optimal", "budget": 30_000}),
    ],
    ids=str,
)
def test_odd_efg_games_reach_their_value(kind, name, keywords):
    body, value = ODD_EFG[kind]
    game = efg(body + "\n")
    solver, said = trained(game, 30_000, TABULAR[name], **keywords)
    policies = [solver.average_policy()] * 2
    reached = expected_game_score.policy_value(game.new_initial_state(), policies)[0]
    assert reached == pytest.approx(value, rel=0.1)
    assert said == []


@ENGINES
@pytest.mark.parametrize(
    ("body", "words"),
    [
        (
            games.CONSTANT_SUM.replace('2 1 "" { "h" "t" }', '2 1 "here" { "" "" }'),
            "twice",
        ),
        (
            games.CONSTANT_SUM.replace('2 1 ""', '2 1 "here"').replace(
                '"here" { "h" "t" }', '"here" { "h" "x" }', 1
            ),
            "different legal actions",
        ),
    ],
)
def test_malformed_actions_name_their_set(body, words, engine):
    with pytest.raises(ValueError, match=f"here' of player 1.*{words}"):
        LocalOMDSolver(efg(body), engine=engine, seed=0).run(100)
