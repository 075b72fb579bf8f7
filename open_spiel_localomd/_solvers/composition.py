"""Composes LocalOMD from its parts, as resolved options ask."""

import functools
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._engines.online_engine import Source
from open_spiel_localomd._engines.protocol import Method
from open_spiel_localomd._engines.table import Table
from open_spiel_localomd._game import support, treeplex
from open_spiel_localomd._game.tree import Tree
from open_spiel_localomd._jit import Array, Part
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.balanced import positive_rows
from open_spiel_localomd._rules import baselines, mirror, rates
from open_spiel_localomd._rules.base import Column
from open_spiel_localomd._rules.local_omd import LocalOMD
from open_spiel_localomd._rules.regularizers import REGULARIZERS
from open_spiel_localomd._solvers.options import Options
from open_spiel_localomd._solvers.training import Recipe

# The infoset baseline leaves the luck of the deal in q, and in a deep game one product
# of unlimited weights can freeze a set's rate for good. A limit of 1 biases too much.
_RATIO_LIMIT = 2.0
# The user's sampler, kept beside the refreshed one.
_GIVEN = Column("action", "given", "distribution")


def recipe(
    options: Options, game: pyspiel.Game, tree: Tree | None, own_rate: Part
) -> Recipe:
    """`own_rate` is the part for a rate function of the user's, if there is one."""
    arrays, sources = _first_policies(options, game, tree)
    keeps_given = options.refresh and reading.is_policy(options.sampling)
    if keeps_given:
        filled: dict[str, Any] = sources if tree is None else arrays
        filled[_GIVEN.name] = filled["sampler"]

    if callable(options.rate):
        rate = own_rate
    elif options.rate == "optimal":
        assert tree is not None
        rate = rates.PerSet()
        arrays["rate"] = _optimal_rates(options, tree, arrays["sampler"])
    else:
        rate = rates.RATES[options.rate](options.learning_rate)
    rule = LocalOMD(_baseline(options, game, tree), rate, _step(options))
    if options.optimistic and options.baseline == "infoset":
        rule = rule._replace(ratio_limit=_RATIO_LIMIT)
    method = Method(
        rule,
        [(player, 0) for player in range(game.num_players())],
        simultaneous=options.updates == "simultaneous",
        centred=options.baseline is not None,
        weighted=bool(options.weighted_average),
        stratified=bool(options.stratified),
    )
    # Online, memory is what limits a run. The published algorithm, and policies of
    # the user's own, whose probabilities may be tiny, keep double precision.
    compact = tree is None and options.baseline is not None and not sources
    return Recipe(
        method,
        vars(options),
        arrays,
        sources,
        columns=[_GIVEN] if keeps_given else [],
        single=("prob", "sampler", "dual", "origin") if compact else (),
    )


def _first_policies(
    options: Options, game: pyspiel.Game, tree: Tree | None
) -> tuple[dict[str, Array], dict[str, Source]]:
    """The sampler and the initial policy: as arrays, or online as their sources."""
    arrays: dict[str, Array] = {}
    sources: dict[str, Source] = {}
    for column, name in ("sampler", "sampling"), ("prob", "initial_policy"):
        policy = getattr(options, name)
        if tree is not None:
            arrays[column] = positive_rows(game, tree, policy, name)
        elif reading.is_policy(policy):
            ask = functools.partial(
                reading.probabilities, policy, name=name, positive=True
            )
            if (state := support.first_decision(game)) is not None:
                ask(state)  # Fail now if it fails at once.
            sources[column] = ask
    return arrays, sources


def _step(options: Options) -> Part:
    uniform = options.initial_policy == "uniform"
    start = mirror.UniformStart() if uniform else mirror.GivenStart()
    plain = mirror.Mirror(REGULARIZERS[options.regularizer], start)
    return mirror.Optimistic(plain) if options.optimistic else plain


def _baseline(options: Options, game: pyspiel.Game, tree: Tree | None) -> Part:
    if options.baseline is None:
        return baselines.NoBaseline()
    if options.baseline == "infoset":
        return baselines.InfosetBaseline()
    assert tree is not None
    players = game.num_players()
    values = np.zeros((1 if support.is_duel(game) else players, len(tree.nodes)))
    steps = tree.depth * players if options.updates == "simultaneous" else 0
    return baselines.HistoryBaseline(values, tree.chance, np.zeros((steps, 3)))


def _optimal_rates(options: Options, tree: Tree, sampler: Array) -> Array:
    """η / κ(μˢ|x) for each set, with η from the theorem unless it is given."""
    totals, local = treeplex.kappa(tree.infosets, sampler)
    if not np.isfinite(totals).all():
        raise ValueError("κ of this sampler overflows: use sampling='balanced'.")
    eta: Any = options.learning_rate
    if eta is None:
        _, widest, horizon = treeplex.shape(tree.infosets)
        steps = 3.0 * np.maximum(horizon, 1) * float(options.budget or 1)
        by_player = np.sqrt(np.log(widest) * totals / steps)
        eta = by_player[tree.infosets.records["player"]]
    return np.clip(eta / local, rates.LEAST_RATE, rates.GREATEST_RATE)


def base_sampler(table: Table, sampling: Any) -> Array:
    """The half of a refreshed sampler that is not the average policy."""
    if reading.is_policy(sampling):
        return table.column(_GIVEN.per, _GIVEN.name)
    if sampling == "uniform":
        return table.infosets.uniform()
    if sampling == "balanced":
        return treeplex.balanced(table.infosets)
    # Online, the sets met so far estimate the subtrees' sizes. More play in a subtree
    # also finds more of it, and the square root keeps that from feeding on itself.
    sizes = treeplex.subtree_actions(table.infosets)
    return table.infosets.normalised(np.sqrt(sizes, out=sizes))
