"""The neural update against a literal version, and against exact values."""

import numpy as np
import oracles
import pytest
import torch
from batches import movers_tensors, one_batch
from games import FLOP_HOLDEM, decisions, load
from scipy import special

from open_spiel_localomd import DeepLocalOMDSolver
from open_spiel_localomd._game.inspection import tensors
from open_spiel_localomd._neural import layers, targets
from open_spiel_localomd._neural.config import Config
from open_spiel_localomd._neural.loss import Outputs, loss
from open_spiel_localomd._neural.targets import compute_targets
from open_spiel_localomd._play import distributions


class Play:
    """A batch under a random linear policy."""

    def __init__(self, name, episodes, spread, config):
        self.game = load(name)
        self.rng = np.random.default_rng(0)
        form = tensors.required_form(self.game)
        self.weights = spread * self.rng.normal(size=(form.size, form.actions))
        self.batch = one_batch(self.game, config, episodes, self.logits)
        legal = self.batch.legal
        logits = (movers_tensors(self.batch) @ self.weights)[legal.rows, legal.ids]
        self.log_policy = distributions.log_softmax(logits, legal)

    def logits(self, seen, players, legal):
        return (seen.dense @ self.weights)[legal.rows, legal.ids]

    def probabilities(self, state):
        if state.is_chance_node():
            return dict(state.chance_outcomes())
        legal = state.legal_actions()
        logits = np.array(state.information_state_tensor()) @ self.weights
        return dict(zip(legal, special.softmax(logits[legal]), strict=True))

    def value(self, state):
        if state.is_terminal():
            return np.array(state.returns())
        probabilities = self.probabilities(state)
        return sum(p * self.value(state.child(a)) for a, p in probabilities.items())


@pytest.mark.parametrize(
    ("name", "segment"),
    [("leduc_poker", 16), ("leduc_poker", 3), ("kuhn_poker(players=3)", 16)],
)
def test_the_targets_are_their_literal_version(name, segment):
    config = Config(exploration=0.3, segment=segment, td_weight=0.6, reach_limit=1.1)
    play = Play(name, 200, 1.5, config)
    batch = play.batch
    legal = batch.legal
    players = play.game.num_players()
    q = play.rng.normal(size=(len(legal.ids), players))
    before = q.copy()
    log_anchor = distributions.log_softmax(play.rng.normal(size=len(q)), legal)
    batch = batch._replace(log_anchor=log_anchor)
    found = compute_targets(batch, batch.returns, play.log_policy, q, config, t=360)
    assert (q == before).all()
    assert play.log_policy.min() < -6  # So some actions are at the floor.
    assert batch.is_played.all() == (segment == 16)

    # The constants of round 360, worked out by hand from docs/networks.md.
    seen = movers_tensors(batch)
    temperature = 0.1 / 7**0.5
    least = np.exp(-4.2) / 1.48

    def by_action(row, by_pair):
        return dict(zip(legal[row], by_pair[legal.rows == row], strict=True))

    def decision(row):
        channels = (np.arange(players) - batch.players[row]) % players
        visits = (seen == seen[row]).all(axis=1).sum()
        return oracles.Decision(
            player=batch.players[row],
            policy=by_action(row, np.exp(play.log_policy)),
            q=[by_action(row, q[:, channel]) for channel in channels],
            action=legal.ids[batch.chosen[row]],
            behaviour_probability=batch.behaviour_probabilities[row],
            temperature=temperature / visits**0.15,
            anchor=by_action(row, np.exp(log_anchor)),
        )

    for slot in range(200):
        rows = list(np.flatnonzero(batch.slots == slot))
        following = list(batch.returns[slot])
        if not batch.is_played[rows[-1]]:
            row = rows.pop()
            pending = decision(row)
            following = [
                sum(p * own[a] for a, p in pending.policy.items()) for own in pending.q
            ]
            assert not any(by_action(row, found.policy_weights).values())
            assert (found.returns[row] == q[batch.chosen[row]]).all()
        expected = oracles.neural_targets(
            [*map(decision, rows)], following, config, least
        )
        for row, (returns, weights) in zip(rows, expected, strict=True):
            from_mover = np.roll(returns, -batch.players[row])
            assert found.returns[row] == pytest.approx(from_mover, abs=1e-5)
            assert by_action(row, found.policy_weights) == pytest.approx(
                weights, abs=1e-5
            )


def test_the_anchor_plays_and_is_a_short_average_of_the_earlier_policies(kuhn):
    solver = DeepLocalOMDSolver(kuhn, seed=0, width=8, batch_size=8)
    learner = solver._learner
    learner.config = learner.config._replace(head_start=2000)
    expected = 0
    for _ in range(10):
        expected += (learner.actor.head.bias.detach().clone() - expected) / 28
        solver.iteration()
    assert learner.anchor.head.bias.tolist() == pytest.approx(expected.tolist())
    assert expected.abs().min() > 0

    batch, _ = solver._rounds._collect(lambda *_: None)
    movers = batch.tensors.take(slice(None, None, 2))
    logits = learner.anchor.logits(movers, batch.players, batch.legal)
    log_anchor = distributions.log_softmax(logits, batch.legal)
    assert batch.log_anchor == pytest.approx(log_anchor, abs=1e-6)


@pytest.mark.parametrize(
    ("t", "visits", "length", "expected"),
    [
        (180, 1, 4, 0.05),  # Its schedule: 0.1 / √(1 + t/60).
        (48_000, 1, 4, 0.1 / 2 / 4),  # Sets do not recur: 0.1 / √(1 + t/16,000) / 4.
        (48_000, 10, 4, 0.1 / 801**0.5),  # They do, and the schedule holds.
    ],
)
def test_the_temperature_falls_slowly_where_sets_do_not_recur(
    t, visits, length, expected
):
    assert Config().temperature_at(t, visits, length) == pytest.approx(expected)


def test_a_batchs_temperature_follows_from_its_own_sets():
    config = Config(segment=100)
    batch = one_batch(load(FLOP_HOLDEM), config, 8)  # No set comes twice.
    expected = config.temperature_at(48_000, 1, length=len(batch.slots) / 8)
    assert targets.temperatures(batch, config, t=48_000) == pytest.approx(expected)


def test_the_temperature_has_no_floor_and_long_episodes_share_it():
    config = Config(segment=100)  # A first batch is then as long as a full pool's.
    batch = one_batch(load(FLOP_HOLDEM), config, 8)
    assert targets.temperatures(batch, config, t=10**9).max() < 0.0002
    batch = one_batch(load("othello"), config, 4)
    length = len(batch.slots) / 4
    found = targets.temperatures(batch, config, t=180).max()
    assert length > 50 and found == pytest.approx(0.1 / 2 * 16 / length)


def logits_ascent(play, found):
    """[pairs]: the direction in which the loss moves each logit."""
    logits = torch.tensor(play.log_policy, requires_grad=True)
    outputs = Outputs(
        log_policy=layers.log_softmax(logits, play.batch.legal),
        q_chosen=torch.tensor(found.returns),
        q=torch.zeros(0),
    )
    loss(play.batch, outputs, found).backward()
    return -logits.grad.numpy()


def sampled_reach(play, state, exploration):
    """With the mover's own actions under the behaviour policy, as it is not undone."""
    reach = 1.0
    earlier = play.game.new_initial_state()
    for action in state.history():
        probability = play.probabilities(earlier)[action]
        if earlier.current_player() == state.current_player():
            probability = (1 - exploration) * probability + exploration / 2
        reach *= probability
        earlier.apply_action(action)
    return reach


@pytest.mark.parametrize(
    ("critics_error", "config"),
    [
        ((0, 0), Config(exploration=0.3, td_weight=0.5)),
        ((1, -2), Config(exploration=0, retrace_lambda=1)),
    ],
)
def test_the_mean_step_is_the_counterfactual_advantage(critics_error, config):
    """With the true Q for any constants; with any Q for a full trace on the policy."""
    config = config._replace(
        neurd_share=1.0, reach_limit=99, temperature=0, least_temperature=0
    )
    play = Play("kuhn_poker", 200_000, 0.4, config)
    batch = play.batch
    both_tensors = batch.tensors.dense.reshape(len(batch.slots), -1)
    q = np.zeros((len(batch.slots), 2, 2))  # [decision, action, channel]
    gaps = {}  # By the mover's tensor: what a bet gains over a pass, times the reach.
    for state, _ in decisions(play.game):
        seats = [state.current_player(), 1 - state.current_player()]
        values = np.array([play.value(state.child(a))[seats] for a in (0, 1)])
        own, rivals = map(state.information_state_tensor, seats)
        is_here = (both_tensors == own + rivals).all(axis=1)
        q[is_here] = values + np.array(critics_error)[:, None]
        reach = sampled_reach(play, state, config.exploration)
        gap = reach * (values[1, 0] - values[0, 0])
        gaps[tuple(own)] = gaps.get(tuple(own), 0) + gap

    found = compute_targets(
        batch,
        payoffs=batch.returns,
        log_policy=play.log_policy,
        q=q.reshape(-1, 2),
        config=config,
        t=1,
    )
    of_betting = logits_ascent(play, found)[1::2]
    for tensor, gap in gaps.items():
        policy = special.softmax(np.array(tensor) @ play.weights)
        steps = of_betting[(movers_tensors(batch) == tensor).all(axis=1)]
        four_errors = 4 * np.linalg.norm(steps)
        assert abs(steps.sum() - gap * (policy**2).sum() / 2) < four_errors < 0.012
