"""The paper's guarantees, in game units like `Solver.regrets` and `nash_conv`.

They hold for `LocalOMDSolver.paper` on games with perfect recall, and are not proved
for the default solver. In each function `sampling` is "balanced", "uniform" or an
OpenSpiel policy that is positive everywhere.
"""

import math
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.flat import treeplex
from open_spiel_localomd._game.flat.tree import MAX_NODES, whole_tree
from open_spiel_localomd._game.inspection import requirements, traits
from open_spiel_localomd._policies.balanced import positive_rows
from open_spiel_localomd._rules.rates import RATES
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array

__all__ = [
    "adaptive_regret_bound",
    "episodes_needed",
    "estimation_term",
    "regret_bound",
]


def _measure(
    game: pyspiel.Game, rounds: int, delta: float, sampling: Any, max_nodes: int
) -> tuple[treeplex.Shape, Array]:
    """Checks a bound's arguments, and returns the game's sizes and κ."""
    checks.integer("rounds", rounds)
    checks.positive("delta", delta, 1)
    tree = whole_tree(game, max_nodes, "A bound")
    requirements.check_bounds(game)
    if tree.infosets.num_twins:
        raise ValueError("The game has imperfect recall, so the paper's bounds fail.")
    sampler = positive_rows(game, tree, sampling, "sampling")
    return treeplex.shape(tree.infosets), treeplex.kappa(tree.infosets, sampler)[0]


def estimation_term(
    game: pyspiel.Game,
    rounds: int,
    delta: float = 0.05,
    sampling: Any = "balanced",
    *,
    max_nodes: int = MAX_NODES,
) -> list[float]:
    """For each player, 4·√(ι·H·κ·T) with ι = log((A_X + 1)/δ).

    With probability 1 - δ, the true regret exceeds the positive part of the
    estimated regret by no more, whatever the learner.

    >>> [round(x) for x in estimation_term(pyspiel.load_game("kuhn_poker"), 10_000)]
    [18484, 13070]

    Reference: Fiegel et al. 2023, the theorem of section 2.2.
    """
    shape, kappa = _measure(game, rounds, delta, sampling, max_nodes)
    iota = np.log((shape.actions + 1) / float(delta))
    term = 4 * np.sqrt(iota * shape.horizon * kappa * float(rounds))
    return (kinds.utility_range(game) * term).tolist()


def regret_bound(
    game: pyspiel.Game,
    rounds: int,
    delta: float = 0.05,
    sampling: Any = "balanced",
    *,
    max_nodes: int = MAX_NODES,
) -> list[float]:
    """For each player, (4 + 2√3)·H^(3/2)·√(log A·ι·κ·T) with ι = log(2(A_X + 1)/δ).

    With probability 1 - δ it bounds that player's regret after T rounds of
    `LocalOMDSolver.paper(game, "optimal", budget=T, sampling=sampling)`.

    >>> from open_spiel_localomd import LocalOMDSolver
    >>> game = pyspiel.load_game("kuhn_poker")
    >>> solver = LocalOMDSolver.paper(game, "optimal", budget=1000, track_regret=True)
    >>> solver.run(1000)
    >>> solver.regrets()[0] < regret_bound(game, 1000)[0]
    True

    Reference: Fiegel et al. 2023, the theorem on optimal rates in section 4.2.
    """
    shape, kappa = _measure(game, rounds, delta, sampling, max_nodes)
    iota = np.log(2 * (shape.actions + 1) / float(delta))
    root = np.sqrt(np.log(shape.widest) * iota * kappa * float(rounds))
    bound = (4 + 2 * math.sqrt(3)) * shape.horizon**1.5 * root
    return (kinds.utility_range(game) * bound).tolist()


def adaptive_regret_bound(
    game: pyspiel.Game,
    rounds: int,
    delta: float = 0.05,
    sampling: Any = "balanced",
    *,
    rate: str = "adaptive",
    learning_rate: float | None = None,
    max_nodes: int = MAX_NODES,
) -> list[float]:
    """For each player, 2·((1 + λ₁)·C·κ)²·λ₂·|X|·√T plus `estimation_term`.

    With probability 1 - δ it bounds that player's regret after T rounds of
    `LocalOMDSolver.paper(game, rate, learning_rate=learning_rate, sampling=sampling)`,
    where `rate` is "adaptive" or "count". |X| counts the player's sets, and C is
    log A, or 1 if that is more. The theorem leaves λ₁ and λ₂ to each rate, and
    docs/paper.md derives ours.

    >>> game = pyspiel.load_game("kuhn_poker")
    >>> [f"{x:.1e}" for x in adaptive_regret_bound(game, 10_000, rate="count")]
    ['5.7e+06', '5.7e+06']

    Reference: Fiegel et al. 2023, the appendix's theorem on adaptive rates.
    """
    if rate not in ("adaptive", "count"):
        raise ValueError(f"rate must be 'adaptive' or 'count', not {rate!r}.")
    eta = RATES[rate]().eta
    if learning_rate is not None:
        eta = checks.positive("learning_rate", learning_rate)
    shape, kappa = _measure(game, rounds, delta, sampling, max_nodes)
    divergence = np.maximum(np.log(shape.widest), 1)
    with np.errstate(over="ignore"):
        if rate == "count":
            first = (math.sqrt(2) - 1) / eta
            second = 1 / eta + 2 * eta
        else:
            loss = kappa * (1 + divergence / eta) ** np.maximum(shape.horizon - 1, 0)
            first = loss / eta
            second = np.hypot(1, loss) / eta + 3 * eta
        learning = 2 * ((1 + first) * divergence * kappa) ** 2 * second * shape.sets
    estimation = estimation_term(game, rounds, delta, sampling, max_nodes=max_nodes)
    scale = kinds.utility_range(game) * math.sqrt(rounds)
    return (scale * learning + estimation).tolist()


def episodes_needed(
    game: pyspiel.Game,
    epsilon: float,
    delta: float = 0.05,
    sampling: Any = "balanced",
    *,
    max_nodes: int = MAX_NODES,
) -> int:
    """Episodes after which NashConv is at most ε, with probability 1 - δ.

    This is 2·T for the least T at which the two players' `regret_bound`, each at δ/2,
    sum to at most ε·T. Pass half of it as `budget`.

    >>> f"{episodes_needed(pyspiel.load_game('kuhn_poker'), epsilon=0.1):.1e}"
    '1.5e+08'

    Reference: Fiegel et al. 2023, the theorem of section 2.1 with that of section 4.2.
    """
    epsilon = checks.positive("epsilon", epsilon)
    delta = checks.positive("delta", delta, 1)
    requirements.check_game(game)
    if not traits.of(game).is_two_player_constant_sum:
        raise ValueError("Regret bounds NashConv only in two-player zero-sum games.")
    unit = sum(regret_bound(game, 1, delta / 2, sampling, max_nodes=max_nodes))
    return 2 * max(math.ceil((unit / epsilon) ** 2), 1)
