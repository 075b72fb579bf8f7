"""`nash_conv` and `evaluate` past `max_nodes`, against the same on the whole tree."""

import copy

import numpy as np
import pyspiel
import pytest
from games import always, load

import open_spiel_localomd as osl

LEDUC_HISTORIES = 9457


def sparse_policy(game, seed):
    """It plays about half of the actions."""
    policy = copy.copy(osl.balanced_policy(game))
    rng = np.random.default_rng(seed)
    weights = rng.random(policy.legal_actions_mask.shape) * policy.legal_actions_mask
    weights *= weights >= 0.7 * weights.max(axis=1, keepdims=True)
    policy.action_probability_array = weights / weights.sum(axis=1, keepdims=True)
    return policy


@pytest.mark.parametrize("seed", range(3))
def test_nash_conv_is_open_spiels(leduc, seed):
    policy = sparse_policy(leduc, seed)
    found = osl.nash_conv(load("leduc_poker"), policy, LEDUC_HISTORIES - 1)
    assert found == pytest.approx(pyspiel.nash_conv(leduc, policy))


def test_the_reached_decisions_have_the_figures_of_the_whole_tree(leduc):
    policy = sparse_policy(leduc, 0)
    whole = osl.evaluate(leduc, policy)
    part = osl.evaluate(leduc, policy, LEDUC_HISTORIES - 1)
    assert part.values == pytest.approx(whole.values)
    assert part.gains == pytest.approx(whole.gains)

    def by_action(rows):
        return {(r["information_state"], r["action"]): r for r in rows if r["reached"]}

    expected, found = by_action(whole.rows()), by_action(part.rows())
    assert len(part.rows()) == len(found) == len(expected) < len(whole.rows())
    for name, row in expected.items():
        assert found[name] == pytest.approx(row)
    string = max(expected)[0]
    believed = {h: p for h, p in whole.beliefs(string).items() if p}
    assert part.beliefs(string) == pytest.approx(believed)

    unreached = next(row for row in whole.rows() if not row["reached"])
    with pytest.raises(ValueError, match="reaches no such decision"):
        part.at(unreached["information_state"])
    with pytest.raises(ValueError, match="can be walked"):
        part.best_response(0)


@pytest.mark.parametrize("measure", [osl.nash_conv, osl.evaluate])
def test_a_wide_policy_is_refused(leduc, measure):
    uniform = pyspiel.UniformRandomPolicy(leduc)
    for policy in uniform, always(leduc, 1):  # At once, and during the search.
        with pytest.raises(ValueError, match=r"too wide.*max_nodes=1,000.*exploit"):
            measure(leduc, policy, 1000)
