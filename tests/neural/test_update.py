"""The neural update against a literal version, and against exact values."""

import numpy as np
import oracles
import pytest
import torch
from games import FLOP_HOLDEM, decisions, load

from open_spiel_localomd import DeepLocalOMDSolver
from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.drivers.lockstep import Lockstep
from open_spiel_localomd._game.inspection import tensors
from open_spiel_localomd._neural import episodes, networks, update
from open_spiel_localomd._neural.masked import log_softmax
from open_spiel_localomd._neural.optimizer import Soap
from open_spiel_localomd._neural.recipe import Recipe


class Play:
    """A batch under a random linear policy."""

    def __init__(self, name, count, spread, exploration=0.3):
        self.game, self.rng = load(name), np.random.default_rng(0)
        form = tensors.form_of(self.game)
        self.weights = spread * self.rng.normal(size=(form.size, form.actions))
        games = Lockstep(DriverChoice(self.game).open(1), form)
        self.batch = batch = episodes.play(
            games, lambda x, _: x @ self.weights, count, exploration, self.rng
        )
        self.log_policy = log_softmax(batch.tensors[:, 0] @ self.weights, batch.legal)
        self.payoffs = update.Payoffs(
            batch.returns, batch.players, np.ones(len(batch.legal))
        )

    def act(self, inputs, legal):
        return np.exp(log_softmax(inputs @ self.weights, legal)) * legal

    def at(self, state):
        facts = state.information_state_tensor(), state.legal_actions_mask()
        inputs, legal = (np.array([fact]) for fact in facts)
        return self.act(inputs, legal > 0)[0]

    def odds(self, state):
        if state.is_chance_node():
            return dict(state.chance_outcomes())
        return {a: self.at(state)[a] for a in state.legal_actions()}

    def value(self, state):
        if state.is_terminal():
            return np.array(state.returns())
        return sum(p * self.value(state.child(a)) for a, p in self.odds(state).items())


@pytest.mark.parametrize("name", ["leduc_poker", "kuhn_poker(players=3)"])
def test_a_lesson_is_its_literal_version(name):
    play, recipe = Play(name, 200, 1.5), Recipe(trust=0.6, reach_limit=1.1)
    batch, players = play.batch, play.game.num_players()
    batch = batch._replace(log_anchor=play.rng.normal(size=batch.legal.shape))
    q = play.rng.normal(size=(len(batch.legal), players, batch.legal.shape[1]))
    before = q.copy()
    lesson = update.lesson(batch, play.payoffs, play.log_policy, q, recipe, 360)
    assert (q == before).all()
    assert play.log_policy.min() < -6

    rows = [np.flatnonzero(batch.episodes == e) for e in range(200)]

    def decision(i):
        policy = {
            a: np.exp(play.log_policy[i, a]) for a in np.flatnonzero(batch.legal[i])
        }
        played = batch.actions[i], batch.sampled[i]
        visits = (batch.tensors[:, 0] == batch.tensors[i, 0]).all(axis=1).sum()
        return batch.players[i], policy, q[i], *played, batch.log_anchor[i], visits

    listed = [
        ([*map(decision, own)], paid)
        for own, paid in zip(rows, batch.returns, strict=True)
    ]
    crowding = (len(q) / len(np.unique(batch.tensors[:, 0], axis=0)) / 8) ** 0.5
    assert (crowding > 1) == (players == 3)
    temperature = 0.1 / 7**0.5 / max(crowding, 1)
    expected = oracles.neural_lesson(listed, recipe, temperature, np.exp(-4.2) / 1.48)
    for i, (targets, ascent) in zip(np.concatenate(rows), expected, strict=True):
        assert lesson.returns[i] == pytest.approx(targets)
        dense = [ascent.get(a, 0) for a in range(q.shape[2])]
        assert lesson.ascent[i] == pytest.approx(dense, abs=1e-6)


def test_the_temperature_stops_falling_where_sets_do_not_recur(monkeypatch):
    used, temperatures = [], update.temperatures

    def noted(*given):
        used.append((found := temperatures(*given)).max())
        return found

    monkeypatch.setattr(update, "temperatures", noted)
    DeepLocalOMDSolver(load(FLOP_HOLDEM), seed=0, width=8, batch_size=8).run(2400)
    assert used[179] == pytest.approx(0.05)
    assert 0.018 < np.median(used[-100:]) < 0.025  # Its schedule is at 0.016.


@pytest.mark.parametrize(("name", "count"), [("leduc_poker", 256), ("othello", 4)])
def test_it_falls_much_further_where_they_recur_or_episodes_are_long(name, count):
    assert (
        update.temperatures(Play(name, count, 0).batch, Recipe(), 10**9).max() < 0.003
    )


@pytest.mark.parametrize("critic", ["exact", "wrong"])
def test_the_mean_step_is_the_counterfactual_advantage(critic):
    """With the true Q for any constants; with any Q for a full trace on the policy."""
    exploration, recipe = (
        (0.3, Recipe(trust=0.5)) if critic == "exact" else (0, Recipe(trace=1))
    )
    play = Play("kuhn_poker", 200_000, 0.4, exploration)
    batch, recipe = (
        play.batch,
        recipe._replace(evenness=1.0, reach_limit=99, temperature=0, warmth=0),
    )
    q, exact = np.zeros((len(batch.legal), 2, 2)), {}
    for state, _ in decisions(play.game):
        player, reach, earlier = (
            state.current_player(),
            1.0,
            play.game.new_initial_state(),
        )
        for action in state.history():
            odds = play.odds(earlier)[action]
            own = earlier.current_player() == player
            reach *= (1 - exploration) * odds + exploration / 2 if own else odds
            earlier.apply_action(action)
        values = np.array([play.value(state.child(a)) for a in (0, 1)]).T
        seen = [state.information_state_tensor(p) for p in (player, 1 - player)]
        q[(batch.tensors == seen).all(axis=(1, 2))] = values + (
            critic == "wrong"
        ) * np.array([1, -2])
        key = tuple(seen[0])
        exact[key] = exact.get(key, 0) + reach * (values[player, 1] - values[player, 0])
    ascent = update.lesson(batch, play.payoffs, play.log_policy, q, recipe, 1).ascent
    for key, gap in exact.items():
        policy = play.act(np.array([key]), np.ones((1, 2), bool))[0]
        rows = ascent[(batch.tensors[:, 0] == key).all(axis=1), 1]
        error = 4 * np.sqrt(np.square(rows).sum()) / 200_000
        assert abs(rows.sum() / 200_000 - gap * (policy**2).sum() / 2) < error < 0.012


def test_the_optimizers_steps_are_white_where_the_gradients_are_not():
    generator = torch.Generator().manual_seed(0)
    turn = torch.linalg.qr(torch.randn(6, 6, generator=generator)).Q
    colour = turn * torch.logspace(-1, 0, 6)  # Its variances span a factor of 100.
    weights, steps = torch.zeros(6, 6, requires_grad=True), []
    soap = Soap([weights], momentum=0.0, optimism=0.0)
    for t in range(1, 1201):
        before = weights.detach().clone()
        soap.step([colour @ torch.randn(6, 6, generator=generator) @ colour.T], 1.0, t)
        steps.append(weights.detach() - before)
    for side in steps[600:], [step.T for step in steps[600:]]:
        variances = torch.linalg.eigvalsh(torch.cat(side, dim=1).cov())
        assert 0.5 < variances.min() < variances.max() < 1.5


def test_a_step_has_its_weights_own_scale_and_takes_the_decay():
    plain, scaled = (torch.full((3,), 2.0, requires_grad=True) for _ in range(2))
    soap = Soap([plain, scaled], 0.0, 0.0, {scaled: 3.0})
    soap.step([torch.ones(3)] * 2, 0.1, 1, decay=0.25)
    assert [plain[0].item(), scaled[0].item()] == pytest.approx([1.4, 1.2], abs=0.005)


def test_training_in_bfloat16_gives_nearly_the_same_gradients(leduc, monkeypatch):
    solver = DeepLocalOMDSolver(leduc, seed=0, batch_size=50, width=32)
    solver.run(30)
    learner, rng, found = solver._learner, np.random.default_rng(0), []
    batch = episodes.play(solver._self_play._games, learner.actor.logits, 50, 0.2, rng)
    for has in (False, True):
        monkeypatch.setattr(networks, "_has_bfloat16", lambda has=has: has)
        gradients = learner._gradients(batch, learner._payoffs.numpy(), 31).values()
        found.append([np.concatenate([g.flatten() for g in net]) for net in gradients])
    for exact, rounded in zip(*found, strict=True):
        assert 0 < np.linalg.norm(rounded - exact) < 0.15 * np.linalg.norm(exact)
