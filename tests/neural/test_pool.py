"""The pool of episodes: its segments, its stratified draws and its behaviour policy."""

import collections
import copy

import numpy as np
import pytest
from batches import movers_tensors, new_pool, one_batch, uniform_logits
from games import load, weights

import open_spiel_localomd as osl
from open_spiel_localomd import DeepLocalOMDSolver
from open_spiel_localomd._game.drivers.lockstep import Lockstep
from open_spiel_localomd._game.drivers.slots import action_of
from open_spiel_localomd._neural import rounds
from open_spiel_localomd._neural.config import Config
from open_spiel_localomd._neural.pool import PoolState

pytestmark = pytest.mark.filterwarnings("ignore:.*no Nash guarantee")
SMALL = {"seed": 0, "width": 16, "batch_size": 16}


def replayed_decisions(game, moves):
    """The last state, and each unforced decision's player, tensor and legal actions."""
    state = game.new_initial_state()
    decisions = []
    for move in moves:
        if move >= 0 and len(state.legal_actions()) > 1:
            tensor = state.information_state_tensor()
            decisions.append((state.current_player(), tensor, state.legal_actions()))
        state.apply_action(action_of(move))
    return state, decisions


@pytest.mark.parametrize("driver", ["native", "python"])
def test_a_long_episodes_segments_join_into_one_of_open_spiels_own(driver):
    game = load("euchre")
    pool = new_pool(game, Config(segment=5), driver)
    state = PoolState.empty(0)
    by_slot = collections.defaultdict(list)
    lengths = []
    for seed in range(12):
        batch, state = pool.collect(
            state, uniform_logits, Lockstep.random_keys(3, seed)
        )
        seen = movers_tensors(batch)
        assert np.bincount(batch.slots[batch.is_played]).max() <= 5
        for row in np.flatnonzero(batch.is_played):
            decision = batch.players[row], seen[row].tolist(), batch.legal[row].tolist()
            by_slot[batch.slots[row]].append(decision)
        histories = pool.games.histories(batch.ended)
        for row, slot in enumerate(batch.ended):
            last, expected = replayed_decisions(game, histories[row].tolist())
            assert by_slot.pop(slot) == expected
            assert batch.returns[slot].tolist() == last.returns()
            lengths.append(len(expected))
    assert len(lengths) + len(state.keys) == 36
    assert max(lengths) > 15


def test_decisions_share_a_set_exactly_if_their_players_and_tensors_agree(leduc):
    batch = one_batch(leduc, Config(), 300)
    seen = np.column_stack([batch.players, batch.tensors.dense[::2]])
    _, expected, counts = np.unique(
        seen, axis=0, return_inverse=True, return_counts=True
    )
    infosets = batch.infosets
    assert (infosets.visits[infosets.of_decisions] == counts[expected]).all()
    assert (movers_tensors(batch) == seen[:, 1:]).all()


def test_a_run_with_episodes_under_way_resumes_exactly(tmp_path):
    solver = DeepLocalOMDSolver(load("hearts"), seed=0, width=8, batch_size=2)
    solver.run(5)
    assert len(solver._learner.pool_state.keys) > 2
    solver.save(tmp_path / "run")
    resumed = osl.load(tmp_path / "run", driver="python")
    for each in solver, resumed:
        each.run(5)
    assert weights(resumed) == weights(solver)


@pytest.mark.filterwarnings("ignore")
def test_episodes_that_cannot_be_replayed_are_begun_anew_on_loading(monkeypatch):
    monkeypatch.setattr(DeepLocalOMDSolver, "_CONFIG", Config(segment=1))
    solver = DeepLocalOMDSolver(load("negotiation"), seed=0, width=8, batch_size=2)
    solver.run(1)
    assert len(solver._learner.pool_state.keys) > 0
    resumed = copy.deepcopy(solver)
    assert len(resumed._learner.pool_state.keys) == 0
    resumed.run(5)
    assert resumed.episodes == 12


def count_errors(counters, driver):
    """How far the visits to each of Kuhn's decisions are from those expected."""
    rounds, episodes = 60, 50
    pool = new_pool(load("kuhn_poker"), Config(exploration=0), driver)
    state = PoolState.empty(counters)
    state.counters[:] = 2**16 - 3  # They wrap around at once.
    visits = collections.Counter()

    def logits(tensors, players, legal):
        return np.log([0.25, 0.75])[legal.ids]

    for seed in range(rounds):
        keys = Lockstep.random_keys(episodes, seed)
        if counters:
            keys[:] = 5
        batch, state = pool.collect(state, logits, keys)
        both_tensors = batch.tensors.dense.reshape(len(batch.slots), -1)
        visits.update(map(tuple, both_tensors.tolist()))
    # A tensor ends with each move's bits for a pass and a bet.
    reach = {h: np.prod(np.power([0.25, 0.75] * 3, h[5:11])) / 6 for h in visits}
    assert len(reach) == 24
    return np.array([visits[h] - rounds * episodes * reach[h] for h in visits])


@pytest.mark.parametrize("driver", ["native", "python"])
def test_frequent_histories_come_far_more_evenly_than_by_chance(driver):
    assert abs(count_errors(2**18, driver)).max() < 6
    assert abs(count_errors(0, driver)).max() > 20


@pytest.mark.learns
def test_histories_that_share_counters_are_fair_over_a_run(kuhn, monkeypatch):
    monkeypatch.setattr(rounds, "_ROUNDS_PER_KEY", 1)
    monkeypatch.setattr(DeepLocalOMDSolver, "_CONFIG", Config(counters=1))
    solver = DeepLocalOMDSolver(kuhn, **SMALL)
    deals = collections.Counter()

    def count_deals(batch, *_):
        first_decisions = batch.tensors.dense[:32].reshape(16, -1)
        deals.update(map(bytes, first_decisions))
        solver._learner.rounds += 1

    solver._learner.learn = count_deals
    solver.run(600)
    assert list(deals.values()) == pytest.approx([1600] * 6, rel=0.2)


def test_the_actor_of_one_step_ago_is_played_with_exploration(kuhn):
    solver = DeepLocalOMDSolver(kuhn, **SMALL)
    learner = solver._learner
    played = []
    learn = learner.learn

    def noting(batch, *rest):
        played.append(set(batch.behaviour_probabilities.astype(float).round(4)))
        learn(batch, *rest)

    learner.learn = noting
    learner.actor.head.bias.data[0] = 50  # From now on it always passes.
    solver.run(2)
    assert played == [{0.5}, {0.1, 0.9}]
