"""Forms in the place of games, forms of arrays, and the river as an operator."""

import copy
import pickle
import runpy
from pathlib import Path

import numpy as np
import pyspiel
import pytest
from games import EXACT
from programmes import arrays_of, matrix_form, payoff
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import open_spiel_localomd as osl
from open_spiel_localomd import ExactCFRSolver, ExactLocalOMDSolver, SequenceForm

RIVER = Path(__file__).parents[2] / "python_examples" / "river_example.py"
KINDS = {
    "sparse": lambda a: a,
    "dense": lambda a: a.toarray(),
    "operator": aslinearoperator,
}
TWO = [([2], [0]), ([2], [0])]


def bare(game, kind="sparse"):
    payoffs, infosets = arrays_of(SequenceForm(game))
    return SequenceForm.from_arrays(KINDS[kind](payoffs), infosets)


@pytest.mark.parametrize("kind", KINDS)
def test_arrays_give_the_games_own_run_and_measures(kuhn, kind):
    form, walked = bare(kuhn, kind), SequenceForm(kuhn)
    number = list(walked.infosets[1].strings).index("1b")
    ours = ExactCFRSolver(form, "dcfr", fixed={(1, number): {0: 0.25, 1: 0.75}})
    theirs = ExactCFRSolver(kuhn, "dcfr", fixed={"1b": {0: 0.25, 1: 0.75}})
    for each in ours, theirs:
        each.run(20)
    assert np.allclose(ours.strategies(), walked.strategies(theirs.average_policy()))
    assert ours.nash_conv() == pytest.approx(theirs.nash_conv())
    gap = pyspiel.nash_conv(kuhn, theirs.average_policy())
    assert form.nash_conv(ours.strategies()) == pytest.approx(gap)
    assert np.array_equal(form.infosets[0].depth, walked.infosets[0].depth)
    solver = ExactLocalOMDSolver(form)
    assert solver.run_until(nash_conv=1e-12)
    assert payoff(walked, 0, *solver.strategies()) == pytest.approx(-1 / 18)


@pytest.mark.parametrize(
    "name", ["exact_localomd", "exact_restarted_cfr_plus", "exact_rtcfr_plus"]
)
def test_a_run_on_arrays_resumes_with_its_locks_and_its_start(kuhn, name, tmp_path):
    form = bare(kuhn)
    start = [form.balanced(0), form.uniform(1)]
    solver = EXACT[name](form, fixed={(0, 1): {1: 1}}, initial_policy=start)
    solver.run(110)
    solver.save(tmp_path / "run")
    copies = osl.load(tmp_path / "run", bare(kuhn)), copy.deepcopy(solver)
    for each in solver, *copies, pickle.loads(pickle.dumps(solver)):
        each.run(220 - each.iterations)
        assert np.array_equal(each.strategies(), solver.strategies())
    with pytest.raises(ValueError, match=r"load\(path, form\)"):
        osl.load(tmp_path / "run")
    payoffs, infosets = arrays_of(form)
    with pytest.raises(ValueError, match="other arrays"):
        osl.load(tmp_path / "run", SequenceForm.from_arrays(2 * payoffs, infosets))


def test_solvers_share_a_form_and_learn_apart(leduc):
    first = ExactLocalOMDSolver(leduc)
    first.run(30)
    second = ExactLocalOMDSolver(first.form)
    assert second._learner.game is first._learner.game
    assert second.nash_conv() == pytest.approx(4.747222)
    second.run(30)
    assert second.average_policy().to_dict() == first.average_policy().to_dict()


def test_what_needs_a_game_names_strategies():
    solver = ExactCFRSolver(matrix_form(np.eye(2)))
    for call in solver.average_policy, solver.current_policy, solver.cumulative_regrets:
        with pytest.raises(ValueError, match=r"OpenSpiel game.*strategies\(\)"):
            call()


@pytest.mark.parametrize(
    ("payoffs", "infosets", "words"),
    [
        (np.eye(2), TWO, r"shape \(3, 3\), and not \(2, 2\)"),
        (np.eye(3), TWO[:1], "each of two players"),
        (np.eye(3), [([2], [0, 0]), TWO[1]], "1 counts and 2 parents"),
        (np.eye(3), [([1, 1], [2, 0]), TWO[1]], "parent before its children"),
        (np.eye(3), [([2], [-1]), TWO[1]], "parent -1"),
        (np.eye(3), [([2, 0], [0, 0]), TWO[1]], "count of 0"),
        (np.eye(3), [([1.5], [0]), TWO[1]], "whole numbers"),
        (np.diag([0, np.nan, 1]), TWO, r"payoffs\[1, 1\] is nan"),
        (aslinearoperator(np.full((3, 3), np.inf)), TWO, "not finite"),
        (LinearOperator((3, 3), abs), TWO, "needs rmatvec"),
        (LinearOperator((3, 3), abs, np.negative), TWO, "not the transpose"),
    ],
)
def test_bad_arrays_are_named(payoffs, infosets, words):
    with pytest.raises(ValueError, match=words):
        SequenceForm.from_arrays(payoffs, infosets)


def walked_river(deals, tmp_path):
    """universal_poker's own betting and showdowns, after each of these deals."""
    game = pyspiel.load_game(
        "universal_poker(betting=nolimit,numPlayers=2,numRounds=1,blind=500 500,"
        "firstPlayer=1 1,numSuits=4,numRanks=13,numHoleCards=2,numBoardCards=5 0,"
        "stack=5000 5000,bettingAbstraction=fcpa,boardCards=3c4c9hTc2d)"
    )
    numbers = {}

    def lines(state, deal):
        if state.is_terminal():
            yield 't "" 0 "" {{ {} {} }}'.format(*state.returns())
            return
        player = state.current_player()
        key = deal[player], tuple(state.history()[4:])
        actions = " ".join(f'"{action}"' for action in state.legal_actions())
        number = numbers.setdefault(key, len(numbers) + 1)
        yield f'p "" {player + 1} {number} "" {{ {actions} }} 0'
        for action in state.legal_actions():
            yield from lines(state.child(action), deal)

    odds = " ".join(f'"{i}" 1/{len(deals)}' for i in range(len(deals)))
    text = ['EFG 2 R "" { "A" "B" }', f'c "" 1 "" {{ {odds} }} 0']
    for deal in deals:
        state = game.new_initial_state()
        for card in deal[0] + deal[1]:
            state.apply_action(card)
        text += lines(state, deal)
    (tmp_path / "river.efg").write_text("\n".join(text))
    return osl.load_game(tmp_path / "river.efg")


def test_the_rivers_value_is_that_of_the_walked_poker(tmp_path):
    ranges = (
        ["A5s", "99", "QcJc", "Ac5d", "8d7d", "KhTh"],
        ["6c5c", "T9s", "Ah5h", "QJs", "KsTs", "6h5s"],
    )
    river = runpy.run_path(str(RIVER))["River"]("3c4c9hTc2d", ranges, 1000, 4500, [1])
    first, second = (
        list(map(tuple, river.hands[own].tolist())) for own in river.ranges
    )
    deals = [(a, b) for a in first for b in second if not set(a) & set(b)]
    values = []
    for form in river.form, SequenceForm(walked_river(deals, tmp_path)):
        solver = ExactLocalOMDSolver(form)
        assert solver.run_until(nash_conv=1e-4, iterations=5000)
        x, y = map(form.plan, range(2), solver.strategies())
        values.append(x @ (form.payoffs @ y))
    assert values[0] == pytest.approx(values[1], abs=2e-4)


def test_the_river_prints_each_hands_strategy(script):
    out = script(RIVER, "--first_range=TT,4c3c", "--second_range=AA", "--bets=0.5")
    assert "after the deal:  check  to 500  all-in\nTsTh " in out
    assert float(out.split()[-1]) < 1
