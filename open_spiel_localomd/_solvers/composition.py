"""Composes LocalOMD from its parts, as its resolved settings ask."""

import math
from typing import Any

import pyspiel

from open_spiel_localomd._engines.algorithm import Algorithm
from open_spiel_localomd._engines.hooks import Hook
from open_spiel_localomd._engines.refresh import FollowingRefresh, Refresh
from open_spiel_localomd._engines.user_rate import UserRate
from open_spiel_localomd._game import index, kinds
from open_spiel_localomd._game.drivers.python_driver import View
from open_spiel_localomd._game.tree import Tree
from open_spiel_localomd._jit import Part
from open_spiel_localomd._policies import abstraction, reading
from open_spiel_localomd._rules import baselines, mirror, rates
from open_spiel_localomd._rules.damped import Damped, FromGiven, FromUniform
from open_spiel_localomd._rules.local_omd import Growing, LocalOMD
from open_spiel_localomd._rules.regularizers import REGULARIZERS
from open_spiel_localomd._solvers import samplers
from open_spiel_localomd._solvers.editions import EDITIONS, Edition

# The infoset baseline leaves the luck of the deal in q, and in a deep game one product
# of unlimited weights can freeze a set's rate for good. A limit of 1 biases too much.
_RATIO_LIMIT = 2.0


def compose(
    game: pyspiel.Game, settings: dict[str, Any], tree: Tree | None
) -> Algorithm:
    edition, baseline = EDITIONS[settings["edition"]], settings["baseline"]
    players, views, hooks = game.num_players(), list[View](), list[Hook]()
    if tree is None:
        initial = samplers.priors(game, settings, views)
    else:
        initial = samplers.first_rows(game, tree, settings)
    keeps_given = settings["refresh"] and reading.is_policy(settings["sampling"])
    if keeps_given:
        initial[samplers.GIVEN.name] = initial["sampler"]
    if settings["sampling"] == "auto" and edition.following:
        hooks.append(FollowingRefresh())
    elif settings["refresh"]:
        hooks.append(Refresh(samplers.base(settings["sampling"])))

    rate: Part
    if callable(settings["rate"]):
        hooks.append(own := UserRate(settings["rate"], settings["learning_rate"]))
        rate = own.part
    elif settings["rate"] == "optimal":
        assert tree is not None
        rate = rates.PerSet()
        initial["rate"] = samplers.optimal_rates(settings, tree, initial["sampler"])
    else:
        rate = rates.RATES[settings["rate"]](settings["learning_rate"])
        if settings["rate"] == "variance" and baseline is not None:
            rate = rate._replace(
                floor=edition.variance_floor, first=edition.first_visits
            )

    power = edition.online_power if tree is None else edition.tree_power
    shares_values = kinds.is_duel(game) and baseline == "history"
    # Online, memory is what limits a run. The published algorithm, and policies of
    # the user's own, whose probabilities may be tiny, keep double precision.
    compact = tree is None and baseline is not None and not initial
    return Algorithm(
        _rule(settings, edition, rate, _step(settings, edition, online=tree is None)),
        [(player, 0) for player in range(players)],
        simultaneous=settings["updates"] == "simultaneous",
        units="bounds" if baseline is None else edition.units,
        weight_power=power * settings["weighted_average"],
        stratified=settings["stratified"],
        channels=(baseline in ("history", "growing"))
        * (1 if shares_values else players),
        initial=initial,
        more_columns=[samplers.GIVEN] if keeps_given else [],
        single=("prob", "sampler", "dual", "origin") if compact else (),
        hooks=hooks,
        keying=edition.keying if settings["abstraction"] is None else index.ABSTRACT,
        key_view=abstraction.view_of(settings["abstraction"], game, views),
        own_views=views,
    )


def _step(settings: dict[str, Any], edition: Edition, online: bool) -> Part:
    uniform, regularizer = (
        settings["initial_policy"] == "uniform",
        settings["regularizer"],
    )
    if settings["optimistic"] and edition.damped and regularizer == "entropy":
        start = FromUniform() if uniform else FromGiven()
        return Damped(start, edition.pull if online else 0.0, edition.young)
    plain = mirror.Mirror(
        REGULARIZERS[regularizer],
        mirror.UniformStart() if uniform else mirror.GivenStart(),
    )
    return mirror.Optimistic(plain) if settings["optimistic"] else plain


def _rule(settings: dict[str, Any], edition: Edition, rate: Part, step: Part) -> Part:
    baseline, optimistic = settings["baseline"], settings["optimistic"]
    if baseline is None:
        return LocalOMD(baselines.NoBaseline(), rate, step)
    trust = edition.trust if optimistic else 1.0
    if baseline == "history":
        return LocalOMD(baselines.HistoryBaseline(), rate, step, trust)
    by_set = baselines.InfosetBaseline(edition.baseline_prior)
    rule = LocalOMD(by_set, rate, step, trust, _RATIO_LIMIT if optimistic else math.inf)
    if baseline == "infoset":
        return rule
    return Growing(
        rule._replace(baseline=baselines.HistoryBaseline(by_set)),
        rule._replace(baseline=baselines.SlopedBaseline(by_set)),
    )
