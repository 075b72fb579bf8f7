"""A solution plays well after mistakes, and can exploit a known opponent."""

import functools
import pickle
from pathlib import Path

import pyspiel
import pytest
from games import EXACT, always, load
from programmes import arrays_of, optimum, payoff, worst_case
from scipy.sparse.linalg import aslinearoperator

import open_spiel_localomd as osl
from open_spiel_localomd import ExactLocalOMDSolver, SequenceForm

FIXTURES = Path(__file__).parents[1] / "fixtures"


def assert_keeps_the_best_hand(policy):
    """That is a pair, which nothing beats."""
    checked = 0
    for key, own in policy.to_dict().items():
        private, public = (
            key.partition(f"[{n}: ")[2][:1] for n in ("Private", "Public")
        )
        if public and int(private) // 2 == int(public) // 2:
            assert own[0][1] < 1e-6, key
            checked += 1
    assert checked > 100


def test_leduc_never_folds_the_best_hand_and_nears_the_best_equilibrium(leduc):
    solver = ExactLocalOMDSolver(leduc)
    assert solver.run_until(nash_conv=1e-9)
    assert_keeps_the_best_hand(solver.average_policy())
    form = solver.form
    earned = best = 0
    for p, own in enumerate(solver.strategies()):
        uniform = form.uniform(1 - p)
        earned += payoff(form, p, own, uniform) / 2
        best += optimum(form, p, uniform, 1, at_least=optimum(form, p) - 1e-9) / 2
    assert best - 0.005 < earned < best + 1e-5  # Others earn 0.03 less.


def test_tic_tac_toe_gives_up_nothing_at_any_decision():
    game = load("tic_tac_toe")
    solver = ExactLocalOMDSolver(game)
    assert solver.run_until(nash_conv=1e-9)
    table = solver.average_policy().to_dict(by_player=True)
    states = {}

    @functools.cache
    def after(board):
        """Each action's minimax value for the mover, and the board after it."""
        state = states[board]
        found = {}
        for action in state.legal_actions():
            child = state.child(action)
            states.setdefault(str(child), child)
            if child.is_terminal():
                found[action] = child.returns()[state.current_player()], None
            else:
                found[action] = (
                    -max(v for v, _ in after(str(child)).values()),
                    str(child),
                )
        return found

    root = game.new_initial_state()
    states[str(root)] = root
    for own in table.values():
        for key, probabilities in own.items():
            board = str(root)
            for move in filter(None, key.split(", ")):
                board = after(board)[int(move)][1]
            values = {action: value for action, (value, _) in after(board).items()}
            if max(values.values()) == 1:
                assert (
                    sum(p for a, p in probabilities.items() if values[a] < 1) < 1e-6
                ), key


def test_a_solved_checkpoint_of_version_2_keeps_its_policy_and_then_mends_it():
    solver = osl.load(FIXTURES / "exact_v2" / "leduc.ckpt")
    with pytest.raises(AssertionError):
        assert_keeps_the_best_hand(solver.average_policy())
    assert (solver.iterations, solver.nash_conv()) == (
        3000,
        pytest.approx(4.1647e-12, rel=1e-3),
    )
    solver.run(3000)
    assert solver.nash_conv() < 4e-12
    assert_keeps_the_best_hand(solver.average_policy())


def test_a_checkpoint_of_version_2_keeps_its_locks_and_its_warm_start():
    solver = osl.load(FIXTURES / "exact_v2" / "locked.ckpt")
    assert solver.settings["fixed"] == {(1, "1b"): {0: 1, 1: 0}}
    assert solver.settings["initial_policy"]("0")[0] == pytest.approx(0.75)
    assert solver.run_until(nash_conv=1e-12, iterations=1000)
    assert osl.evaluate(solver.game, solver.average_policy()).values[
        0
    ] == pytest.approx(1 / 9)


def test_a_checkpoint_of_version_3_keeps_its_opponent_and_trains_on():
    solver = osl.load(FIXTURES / "exact_v3" / "exploiting.ckpt")
    assert (solver.iterations, solver.settings["trust"]) == (30, 0.25)
    assert solver.settings["opponent"]("0") == {0: 0, 1: 1}
    assert solver.run_until(nash_conv=1e-12, iterations=1000)


@pytest.mark.parametrize("trust", [0, 0.1, 0.6, 1])
def test_a_restricted_response_has_the_linear_programmes_optimum(leduc, trust):
    solver = ExactLocalOMDSolver(leduc, opponent=always(leduc, 1), trust=trust)
    assert solver.run_until(nash_conv=1e-6, iterations=5000)
    form, known = solver.form, solver.form.strategies(always(leduc, 1))
    for p, own in enumerate(solver.strategies()):
        found = trust * payoff(form, p, own, known[1 - p]) + (1 - trust) * worst_case(
            form, p, own
        )
        assert found == pytest.approx(optimum(form, p, known[1 - p], trust), abs=2e-6)


@pytest.mark.parametrize("name", ["exact_localomd", "exact_dcfr"])
def test_it_resumes_and_takes_an_operator_and_locks(kuhn, name):
    payoffs, infosets = arrays_of(SequenceForm(kuhn))
    operator = SequenceForm.from_arrays(aslinearoperator(payoffs), infosets)
    first = EXACT[name](
        kuhn, opponent=pyspiel.UniformRandomPolicy(kuhn), trust=0.3, fixed={"0": {0: 1}}
    )
    first.run(9)
    first = pickle.loads(pickle.dumps(first))
    second = EXACT[name](
        operator, opponent="uniform", trust=0.3, fixed={(0, 0): {0: 1}}
    )
    for each in first, second:
        each.run(20 - each.iterations)
    assert first.strategies()[0][1] == 1
    assert first.nash_conv() == pytest.approx(second.nash_conv())


def test_the_command_exploits_with_trust_and_needs_an_opponent_for_it(command):
    flags = (
        "--game=kuhn_poker",
        "--solver=exact_localomd",
        "--trust=1",
        "--eval_episodes=2",
    )
    assert "give both" in command(*flags)[2][-1]
    command("--game=kuhn_poker", "--iterations=0", "--output=uniform.json")
    for _ in range(2):
        status, out, _ = command(*flags, "--opponent=uniform.json", "--checkpoint=run")
        assert (status, "risk" in out) == (0, True)
    solver = osl.load("run")
    form = solver.form
    assert payoff(form, 0, solver.strategies()[0], form.uniform(1)) == pytest.approx(
        0.5
    )
