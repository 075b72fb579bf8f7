"""Stratified draws, the anchor, and the helper that plays ahead."""

import collections
import gc

import numpy as np
import psutil
import pytest
from games import load, weights

import open_spiel_localomd as osl
from open_spiel_localomd import DeepLocalOMDSolver
from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.drivers.dice import Strata
from open_spiel_localomd._game.drivers.lockstep import Lockstep
from open_spiel_localomd._game.inspection import tensors
from open_spiel_localomd._neural import episodes, self_play
from open_spiel_localomd._neural.recipe import Recipe
from open_spiel_localomd._neural.self_play import SelfPlay
from open_spiel_localomd._runtime import forking

SMALL = {"seed": 0, "width": 16, "batch_size": 16}
forks = pytest.mark.skipif(not forking.is_possible(), reason="It needs two cores.")


def count_errors(strata, rounds, count, driver="native"):
    """How far the visits to each of Kuhn's decisions are from those expected."""
    game, visits = load("kuhn_poker"), collections.Counter()
    games = Lockstep(DriverChoice(game, driver).open(1), tensors.form_of(game))
    rng = np.random.default_rng(0)

    def anchor(inputs, _):
        return np.log([[0.25, 0.75]]).repeat(len(inputs), axis=0)

    for _ in range(rounds):
        batch = episodes.play(games, anchor, count, 0.0, rng, strata=strata)
        visits.update(map(tuple, batch.tensors.reshape(len(batch.legal), -1).tolist()))
    # A tensor ends with each move's bits for a pass and a bet.
    odds = {h: np.prod(np.power([0.25, 0.75] * 3, h[5:11])) / 6 for h in visits}
    assert len(odds) == 24
    return np.array([visits[h] - rounds * count * odds[h] for h in visits])


@pytest.mark.parametrize("driver", ["native", "python"])
def test_frequent_histories_come_far_more_evenly_than_by_chance(driver):
    strata = Strata(5, np.full(2**18, -3, np.int16))  # Counters wrap around at once.
    assert abs(count_errors(strata, 60, 50, driver)).max() < 6
    assert abs(count_errors(None, 60, 50, driver)).max() > 20


def test_histories_that_share_counters_are_fair_over_a_run(kuhn, monkeypatch):
    monkeypatch.setattr(self_play, "_ROUNDS_PER_KEY", 1)
    monkeypatch.setattr(DeepLocalOMDSolver, "_RECIPE", Recipe(strata=1))
    solver, deals = DeepLocalOMDSolver(kuhn, **SMALL), collections.Counter()

    def count_deals(batch, _):
        deals.update(map(bytes, batch.tensors[:16]))
        solver._learner.rounds += 1

    solver._learner.learn = count_deals
    solver.run(600)
    assert list(deals.values()) == pytest.approx([1600] * 6, rel=0.2)


def test_the_anchor_is_a_running_average_of_the_policy_and_is_played(kuhn):
    solver = DeepLocalOMDSolver(kuhn, **SMALL)
    solver.run(400)  # Its memory stops growing at round 391.
    learner = solver._learner
    anchor, actor = (n.head[3].weight.detach() for n in (learner.anchor, learner.actor))
    expected = (13 * anchor + actor) / 14
    solver.iteration()
    assert anchor.numpy() == pytest.approx(expected.numpy(), abs=1e-6)

    learner.anchor.head[3].bias.data[0] = 50  # It always passes.
    played = []
    learner.learn = lambda batch, _: played.append(batch)
    solver.iteration()
    assert np.minimum(played[0].sampled, 1 - played[0].sampled) == pytest.approx(0.1)


@pytest.fixture
def helpers():
    before = set(psutil.Process().children())
    return lambda: list(set(psutil.Process().children()) - before)


@forks
def test_a_helper_plays_the_same_run_and_ends_with_its_solver(
    leduc, helpers, monkeypatch
):
    alone, helped = (DeepLocalOMDSolver(leduc, threads=n, **SMALL) for n in (1, 2))
    alone.run(50)
    assert not helpers()
    played, play = [], SelfPlay._play
    monkeypatch.setattr(SelfPlay, "_play", lambda *a: played.append(a[2]) or play(*a))
    for _ in range(50):
        helped.iteration()
    assert (played, len(helpers())) == ([0, 1], 1)
    assert weights(helped) == weights(alone)
    del helped
    gc.collect()
    assert not helpers()


@forks
@pytest.mark.parametrize("mishap", ["killed", "stuck", "error", "saved", "no fork"])
def test_no_mishap_of_a_helper_changes_the_run(
    leduc, helpers, monkeypatch, tmp_path, mishap
):
    alone, helped = (DeepLocalOMDSolver(leduc, threads=n, **SMALL) for n in (1, 2))
    alone.run(12)
    monkeypatch.setattr(forking, "_PATIENCE", 2.0 if mishap == "stuck" else 60.0)
    if mishap == "no fork":
        monkeypatch.setattr(forking, "fork", lambda _: 0)
    helped.run(6)
    for helper in helpers() if mishap in ("killed", "stuck") else ():
        helper.kill() if mishap == "killed" else helper.suspend()
    if mishap == "error":
        with monkeypatch.context() as patch:
            patch.setattr(helped._learner, "_gradients", lambda *_: 1 / 0)
            with pytest.raises(ZeroDivisionError):
                helped.iteration()
    if mishap == "saved":
        helped.save(tmp_path / "run")
        helped = osl.load(tmp_path / "run")
    helped.run(6)
    assert weights(helped) == weights(alone)


FORKED_AGAIN = """
import os, pyspiel, open_spiel_localomd as osl
def solver(threads):
    game = pyspiel.load_game("kuhn_poker")
    made = osl.DeepLocalOMDSolver(game, 0, threads, width=16, batch_size=16)
    made.run(5)
    return made
def going_on(each):
    each.run(5)
    return each.current_policy().action_probabilities("0")
expected, helped = going_on(solver(1)), solver(2)
if not (child := os.fork()):
    os._exit(going_on(helped) != expected)
print(os.waitpid(child, 0)[1], going_on(helped) == expected)
"""


@forks
def test_a_users_own_fork_leaves_the_helper_to_its_parent(python):
    assert python("-W", "ignore", "-c", FORKED_AGAIN).split() == ["0", "True"]
