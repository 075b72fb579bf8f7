"""The baselines add no bias: every episode is enumerated through the compiled rule."""

from typing import NamedTuple

import numba
import numpy as np
import pytest
from games import BLUFF, efg, key_of, table_of

from open_spiel_localomd import LocalOMDSolver
from open_spiel_localomd._rules import base, mirror


class Recorder(NamedTuple):
    """In the place of the mirror step: notes ℓ̃, and passes up its mean."""

    seen: np.ndarray

    def mirror_step(self, work, step, old, new):
        for a in range(step.size):
            self.seen[step.first + a] = work.vector[a]
        return mirror.mean_loss(work, step)


@numba.njit
def learn(rule, work, episodes):
    base.review(rule, work, episodes[0])
    base.learn(rule, work, episodes[0])


def episodes_from(tree, rows, learner, node=0):
    """Yields (probability, steps, leaf)."""
    children, count, first, x, _, player = tree.nodes[node].item()
    if count == 0:
        yield 1.0, [], node
    for a in range(count):
        column = "sampler" if player == learner else "prob"
        odds = tree.chance[first + a] if player < 0 else rows[column][first + a]
        for rest, steps, leaf in episodes_from(tree, rows, learner, children + a):
            yield odds * rest, [(player, x, first, count, children, a), *steps], leaf


def counterfactual_losses(state, policy, learner, reach, out):
    """Adds each (set, action)'s loss to `out`, and returns the state's."""
    if state.is_terminal():
        return -state.returns()[learner]
    odds = (
        dict(state.chance_outcomes())
        if state.is_chance_node()
        else policy[key_of(state)]
    )
    own, total = state.current_player() == learner, 0.0
    for action, p in odds.items():
        child = state.child(action)
        loss = counterfactual_losses(
            child, policy, learner, reach * (1 if own else p), out
        )
        if own:
            out[key_of(state), action] = (
                out.get((key_of(state), action), 0) + reach * loss
            )
        total += p * loss
    return total


@pytest.mark.parametrize("learner", [0, 1])
@pytest.mark.parametrize(
    "keywords",
    [{}, {"updates": "simultaneous"}, {"baseline": "infoset", "optimistic": False}],
)
def test_the_expected_estimate_is_the_counterfactual_loss(learner, keywords):
    game = efg(BLUFF)
    solver = LocalOMDSolver(game, seed=0, **keywords)
    solver.run(7)
    tree, core = solver._tree, solver._engine._parked.value
    rows, rng = core.work.rows, np.random.default_rng(0)
    baseline = rows["mean"] if "baseline" in keywords else core.work.values
    baseline[:] = rng.normal(size=baseline.shape)  # As wrong as it likes.
    saved_rows, saved_baseline = rows.copy(), baseline.copy()

    mean = np.zeros(len(rows))
    for odds, steps, leaf in list(episodes_from(tree, rows, learner)):
        rows[:], baseline[:] = saved_rows, saved_baseline
        core.work.steps[: len(steps)] = steps
        core.work.losses[0, learner] = -tree.returns[leaf, learner]
        rule = core.rule._replace(mirror=Recorder(np.zeros(len(rows))), td_weight=1.0)
        learn(
            rule,
            core.work,
            np.array([(learner, 0, 0, 0, len(steps), 0, 1)], base.EPISODE),
        )
        mean += odds * rule.mirror.seen

    exact, policy = {}, table_of(solver.current_policy())
    counterfactual_losses(game.new_initial_state(), policy, learner, 1.0, exact)
    for ((player, key), action), loss in exact.items():
        x = tree.infosets.find(player, key, ())
        row = tree.infosets.span(x).start + tree.infosets.legal_actions(x).index(action)
        parent = tree.infosets.sets["parent"][x]
        sampled = rows["sampler"][parent] if parent >= 2 else 1.0  # Two moves at most.
        assert mean[row] / sampled == pytest.approx(loss, abs=1e-9)


def test_the_history_baseline_knows_only_the_leaves_it_has_sampled(leduc):
    solver = LocalOMDSolver(leduc, seed=0)
    solver.run(10)
    leaves = solver._tree.nodes["count"] == 0
    assert 0 < np.count_nonzero(solver._engine.history_arrays()["value"][leaves]) <= 20


def test_stratified_draws_give_each_outcome_its_share():
    dealt = []
    solver = LocalOMDSolver(
        efg(BLUFF),
        rate=lambda visit: dealt.append(visit.information_state) or 1,
        seed=0,
    )
    solver.run(3000)
    # Independent draws would stray by about 26.
    assert sum(key.endswith("high") for key in dealt) == pytest.approx(1000, abs=4)
