"""Composes LocalOMD from its parts, as its resolved settings ask."""

import math
from collections.abc import Mapping
from typing import Any

import pyspiel

from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.inspection import kinds
from open_spiel_localomd._policies import abstraction
from open_spiel_localomd._runtime.jit import Part
from open_spiel_localomd._tabular import samplers
from open_spiel_localomd._tabular.algorithm import Algorithm
from open_spiel_localomd._tabular.editions import EDITIONS, Edition
from open_spiel_localomd._tabular.hooks import Hook
from open_spiel_localomd._tabular.refresh import FollowingRefresh, Refresh
from open_spiel_localomd._tabular.rules import baselines, mirror, rates
from open_spiel_localomd._tabular.rules.damped import Damped, FromGiven, FromUniform
from open_spiel_localomd._tabular.rules.local_omd import Growing, LocalOMD
from open_spiel_localomd._tabular.rules.regularizers import REGULARIZERS
from open_spiel_localomd._tabular.user_rate import UserRate

# The infoset baseline leaves the luck of the deal in q, and in a deep game one product
# of unlimited weights can freeze a set's rate for good. A limit of 1 biases too much.
_RATIO_LIMIT = 2.0


def compose(
    game: pyspiel.Game, settings: Mapping[str, Any], tree: Tree | None, opposed: bool
) -> Algorithm:
    edition = EDITIONS[settings["edition"]]
    baseline = settings["baseline"]
    initial, views = samplers.initial_columns(game, settings, tree)
    rate, rate_hooks = _rate(settings, edition)
    if settings["rate"] == "optimal":
        initial["rate"] = samplers.optimal_rates(settings, tree, initial["sampler"])
    key_view = abstraction.view_of(settings["abstraction"], game, views)
    power = edition.online_power if tree is None else edition.tree_power
    # Online, memory is what limits a run. The published algorithm, and policies of
    # the user's own, whose probabilities may be tiny, keep double precision.
    compact = tree is None and baseline is not None and not initial
    return Algorithm(
        _rule(settings, edition, rate, _step(settings, edition, online=tree is None)),
        [(player, 0) for player in range(game.num_players())],
        simultaneous=settings["updates"] == "simultaneous",
        units="bounds" if baseline is None else edition.units,
        weight_power=power if settings["weighted_average"] else 0.0,
        stratified=settings["stratified"],
        channels=_channels(game, baseline, opposed),
        opposed=opposed,
        initial=initial,
        more_columns=[samplers.GIVEN] if samplers.GIVEN.name in initial else [],
        single=("prob", "sampler", "dual", "origin") if compact else (),
        hooks=[*_refresh(settings, edition), *rate_hooks],
        keying=edition.keying if settings["abstraction"] is None else index.ABSTRACT,
        key_view=key_view,
        own_views=views,
    )


def usual_on_tree(game: pyspiel.Game) -> Algorithm:
    """The parts of the default solver, by which a tree's cost is judged."""
    step = Damped(FromUniform(), 0.0, 0.0)
    rule = LocalOMD(baselines.HistoryBaseline(), rates.Variance(), step)
    channels = _channels(game, "history", kinds.declares_two_player_constant_sum(game))
    return Algorithm(rule, episodes=(), stratified=True, channels=channels)


def _channels(game: pyspiel.Game, baseline: str | None, opposed: bool) -> int:
    if baseline == "history" and opposed:
        return 1  # The two players share their values.
    return game.num_players() if baseline in ("history", "growing") else 0


def _refresh(settings: Mapping[str, Any], edition: Edition) -> list[Hook]:
    if settings["sampling"] == "auto" and edition.following:
        return [FollowingRefresh()]
    return [Refresh(samplers.base(settings["sampling"]))] if settings["refresh"] else []


def _rate(settings: Mapping[str, Any], edition: Edition) -> tuple[Part, list[Hook]]:
    rate = settings["rate"]
    eta = settings["learning_rate"]
    if callable(rate):
        own = UserRate(rate, eta)
        return own.part, [own]
    if rate == "optimal":
        return rates.PerSet(), []
    if rate == "variance" and settings["baseline"] is not None:
        return rates.Variance(eta, edition.variance_floor, edition.first_visits), []
    return rates.RATES[rate](eta), []


def _step(settings: Mapping[str, Any], edition: Edition, online: bool) -> Part:
    uniform = settings["initial_policy"] == "uniform"
    regularizer = settings["regularizer"]
    if settings["optimistic"] and edition.damped and regularizer == "entropy":
        start = FromUniform() if uniform else FromGiven()
        return Damped(start, edition.pull if online else 0.0, edition.young)
    plain = mirror.Mirror(
        REGULARIZERS[regularizer],
        mirror.UniformStart() if uniform else mirror.GivenStart(),
    )
    return mirror.Optimistic(plain) if settings["optimistic"] else plain


def _rule(
    settings: Mapping[str, Any], edition: Edition, rate: Part, step: Part
) -> Part:
    baseline = settings["baseline"]
    optimistic = settings["optimistic"]
    if baseline is None:
        return LocalOMD(baselines.NoBaseline(), rate, step)
    td_weight = edition.td_weight if optimistic else 1.0
    if baseline == "history":
        return LocalOMD(baselines.HistoryBaseline(), rate, step, td_weight)
    by_set = baselines.InfosetBaseline(edition.baseline_prior)
    rule = LocalOMD(
        by_set, rate, step, td_weight, _RATIO_LIMIT if optimistic else math.inf
    )
    if baseline == "infoset":
        return rule
    return Growing(
        rule._replace(baseline=baselines.HistoryBaseline(by_set)),
        rule._replace(baseline=baselines.SlopedBaseline(by_set)),
    )
