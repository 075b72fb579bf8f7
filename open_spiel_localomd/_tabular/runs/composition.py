"""Composes LocalOMD from its parts, as its resolved settings ask."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._policies import abstraction
from open_spiel_localomd._rules import baselines, mirror, rates
from open_spiel_localomd._rules.damped import Damped, FromGiven, FromUniform
from open_spiel_localomd._rules.local_omd import Growing, LocalOMD
from open_spiel_localomd._rules.regularizers import REGULARIZERS
from open_spiel_localomd._runtime.jit import Part
from open_spiel_localomd._tabular.algorithm import Algorithm
from open_spiel_localomd._tabular.hooks import Hook
from open_spiel_localomd._tabular.refresh import FollowingRefresh, Refresh
from open_spiel_localomd._tabular.runs import samplers
from open_spiel_localomd._tabular.user_rate import UserRate

# The infoset baseline leaves the luck of the deal in q, and in a deep game one product
# of unlimited weights can freeze a set's rate for good. A limit of 1 biases too much.
_RATIO_LIMIT = 2.0
# The other constants of what the defaults add to the paper: see docs/algorithm.md.
_VARIANCE_FLOOR = 1e-3
_FIRST_VISITS = 3.0
_TD_WEIGHT = 0.7
_BASELINE_PRIOR = 2
_ONLINE_PULL = 0.04
_YOUNG = 16384.0


def weight_power(settings: Mapping[str, Any]) -> float:
    """In the average, round t counts t to this power."""
    if not settings.get("weighted_average"):
        return 0.0
    return 1.0 if settings["engine"] == "tree" else 2.0


def compose(
    game: pyspiel.Game, settings: Mapping[str, Any], tree: Tree | None, opposed: bool
) -> Algorithm:
    baseline = settings["baseline"]
    initial, views = samplers.initial_columns(game, settings, tree)
    rate, rate_hooks = _rate(settings)
    if settings["rate"] == "optimal":
        initial["rate"] = samplers.optimal_rates(settings, tree, initial["sampler"])
    key_view = abstraction.view_of(settings["abstraction"], game, views)
    # Online, memory is what limits a run. The published algorithm, and policies of
    # the user's own, whose probabilities may be tiny, keep double precision.
    compact = tree is None and baseline is not None and not initial
    return Algorithm(
        _rule(settings, rate, _step(settings, online=tree is None)),
        [(player, 0) for player in range(game.num_players())],
        simultaneous=settings["updates"] == "simultaneous",
        units="bounds" if baseline is None else "sampled",
        weight_power=weight_power(settings),
        stratified=settings["stratified"],
        channels=_channels(game, baseline, opposed),
        opposed=opposed,
        initial=initial,
        more_columns=[samplers.GIVEN] if samplers.GIVEN.name in initial else [],
        single=("prob", "sampler", "dual", "origin") if compact else (),
        hooks=[*_refresh(settings), *rate_hooks],
        keying=index.BY_KEY if settings["abstraction"] is None else index.ABSTRACT,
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


def _refresh(settings: Mapping[str, Any]) -> list[Hook]:
    if settings["sampling"] == "auto":
        return [FollowingRefresh()]
    base = functools.partial(samplers.base, settings["sampling"])
    return [Refresh(base)] if settings["refresh"] else []


def _rate(settings: Mapping[str, Any]) -> tuple[Part, list[Hook]]:
    rate = settings["rate"]
    eta = settings["learning_rate"]
    if callable(rate):
        own = UserRate(rate, eta)
        return own.part, [own]
    if rate == "optimal":
        return rates.PerSet(), []
    if rate == "variance" and settings["baseline"] is not None:
        return rates.Variance(eta, _VARIANCE_FLOOR, _FIRST_VISITS), []
    return rates.RATES[rate](eta), []


def _step(settings: Mapping[str, Any], online: bool) -> Part:
    uniform = settings["initial_policy"] == "uniform"
    regularizer = settings["regularizer"]
    if settings["optimistic"] and regularizer == "entropy":
        start = FromUniform() if uniform else FromGiven()
        return Damped(start, _ONLINE_PULL if online else 0.0, _YOUNG)
    plain = mirror.Mirror(
        REGULARIZERS[regularizer],
        mirror.UniformStart() if uniform else mirror.GivenStart(),
    )
    return mirror.Optimistic(plain) if settings["optimistic"] else plain


def _rule(settings: Mapping[str, Any], rate: Part, step: Part) -> Part:
    baseline = settings["baseline"]
    optimistic = settings["optimistic"]
    if baseline is None:
        return LocalOMD(baselines.NoBaseline(), rate, step)
    td_weight = _TD_WEIGHT if optimistic else 1.0
    if baseline == "history":
        return LocalOMD(baselines.HistoryBaseline(), rate, step, td_weight)
    by_set = baselines.InfosetBaseline(_BASELINE_PRIOR)
    rule = LocalOMD(
        by_set, rate, step, td_weight, _RATIO_LIMIT if optimistic else math.inf
    )
    if baseline == "infoset":
        return rule
    return Growing(
        rule._replace(baseline=baselines.HistoryBaseline(by_set)),
        rule._replace(baseline=baselines.SlopedBaseline(by_set)),
    )
