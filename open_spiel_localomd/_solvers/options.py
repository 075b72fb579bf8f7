"""LocalOMD's keywords: checked, resolved for an engine, and turned into a recipe."""

import copy
import dataclasses
import functools
from typing import Any, Self

import numpy as np
import pyspiel
from open_spiel.python.policy import UniformRandomPolicy

from open_spiel_localomd import _checks
from open_spiel_localomd._engines.protocol import Method
from open_spiel_localomd._game import support, treeplex
from open_spiel_localomd._game.tree import Tree
from open_spiel_localomd._jit import Array, Part
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.balanced import positive_rows
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd._rules import baselines, mirror, rates
from open_spiel_localomd._rules.base import Column
from open_spiel_localomd._rules.local_omd import LocalOMD
from open_spiel_localomd._rules.regularizers import REGULARIZERS
from open_spiel_localomd._solvers.training import Recipe

CHOICES: dict[str, tuple[str | None, ...]] = {
    "rate": (*rates.RATES, "optimal"),
    "sampling": ("auto", "balanced", "uniform"),
    "baseline": ("auto", "history", "infoset", None),
    "regularizer": tuple(REGULARIZERS),
    "initial_policy": ("uniform", "balanced"),
    "updates": ("alternating", "simultaneous"),
}
SWITCHES = ("refresh", "optimistic", "stratified", "weighted_average")

_POLICIES = ("sampling", "initial_policy")
_NEEDS_TREE = {
    ("rate", "optimal"): "use rate='adaptive' or 'variance'",
    ("sampling", "balanced"): "use sampling='auto' or 'uniform'",
    ("baseline", "history"): "use baseline='infoset'",
    ("initial_policy", "balanced"): "use initial_policy='uniform'",
    ("stratified", True): "leave out stratified",
}
# The infoset baseline leaves the luck of the deal in q, and in a deep game one product
# of unlimited weights can freeze a set's rate for good. A limit of 1 biases too much.
_RATIO_LIMIT = 2.0
# The user's sampler, kept beside the refreshed one.
GIVEN = Column("action", "given", "distribution")


def checked_rate(learning_rate: Any) -> float:
    eta = _checks.positive("learning_rate", learning_rate)
    if not rates.LEAST_RATE <= eta <= rates.GREATEST_RATE:
        raise ValueError(
            f"learning_rate {eta} would overflow: keep it between "
            f"{rates.LEAST_RATE} and {rates.GREATEST_RATE:g}."
        )
    return eta


@dataclasses.dataclass
class Options:
    """See `LocalOMDSolver` for their meaning."""

    rate: Any
    learning_rate: float | None
    budget: int | None
    sampling: Any
    baseline: str | None
    refresh: bool | None
    regularizer: str
    initial_policy: Any
    updates: str
    optimistic: bool | None
    stratified: bool | None
    weighted_average: bool | None

    def __post_init__(self) -> None:
        for name, options in CHOICES.items():
            value = getattr(self, name)
            if name in _POLICIES:
                if not reading.is_policy(value):
                    _checks.choice(name, value, options, "an OpenSpiel policy")
            elif name != "rate" or not callable(value):
                also = "a function (η is learning_rate)" if name == "rate" else ""
                _checks.choice(name, value, options, also)
        for name in SWITCHES:
            _checks.switch(name, getattr(self, name), False)
        if self.learning_rate is not None:
            self.learning_rate = checked_rate(self.learning_rate)
        if self.budget is not None:
            self.budget = _checks.integer("budget", self.budget, 1)
            if self.rate != "optimal":
                raise ValueError("budget only sets η for rate='optimal': leave it out.")
        if self.rate == "optimal" and self.refresh:
            raise ValueError(
                "rate='optimal' is computed from a sampler that never changes: choose "
                "another rate, or refresh=False."
            )

    def needs_tree(self) -> dict[str, str]:
        """The chosen options that need the whole tree, each with a remedy."""
        return {
            f"{name}={value!r}": remedy
            for (name, value), remedy in _NEEDS_TREE.items()
            if getattr(self, name) == value
        }

    def resolved(self, on_tree: bool) -> Self:
        """The options with every automatic choice made."""
        new = copy.copy(self)
        if self.baseline == "auto":
            new.baseline = "history" if on_tree else "infoset"
        ours = new.baseline is not None  # No baseline means the paper's other ways too.
        automatic = {
            "refresh": ours and not on_tree and self.sampling == "auto",
            "optimistic": ours,
            "stratified": ours and on_tree,
            "weighted_average": ours,
        }
        for name, default in automatic.items():
            setattr(new, name, _checks.switch(name, getattr(self, name), default))
        if self.sampling == "auto" and (on_tree or not new.refresh):
            new.sampling = "balanced" if on_tree else "uniform"
        if self.learning_rate is None and self.budget is None:
            known = isinstance(self.rate, str) and self.rate in rates.RATES
            new.learning_rate = rates.RATES[self.rate]().eta if known else 1.0
        for name in _POLICIES:
            policy = getattr(new, name)
            if type(policy) is UniformRandomPolicy:
                setattr(new, name, "uniform")
            elif isinstance(policy, TablePolicy):  # A live view would not stay fixed.
                setattr(new, name, copy.copy(policy))
        return new

    def recipe(self, game: pyspiel.Game, tree: Tree | None, own_rate: Part) -> Recipe:
        """Composes the rule. `own_rate` is the part for a user's rate function."""
        keeps_given = self.refresh and reading.is_policy(self.sampling)
        policies = {"sampler": "sampling", "prob": "initial_policy"}
        if keeps_given:
            policies[GIVEN.name] = "sampling"
        arrays, sources = {}, {}
        for column, name in policies.items():
            policy = getattr(self, name)
            if tree is not None:
                arrays[column] = positive_rows(game, tree, policy, name)
            elif reading.is_policy(policy):
                ask = functools.partial(reading.probabilities, policy)
                sources[column] = functools.partial(ask, name=name, positive=True)
                if (state := support.first_decision(game)) is not None:
                    sources[column](state)  # Fail now if it fails at once.

        if callable(self.rate):
            rate = own_rate
        elif self.rate == "optimal":
            assert tree is not None
            rate, arrays["rate"] = (
                rates.PerSet(),
                self._optimal(tree, arrays["sampler"]),
            )
        else:
            rate = rates.RATES[self.rate](self.learning_rate)
        uniform = self.initial_policy == "uniform"
        start = mirror.UniformStart() if uniform else mirror.GivenStart()
        step: Part = mirror.Mirror(REGULARIZERS[self.regularizer], start)
        if self.optimistic:
            step = mirror.Optimistic(step)
        rule = LocalOMD(self._baseline(game, tree), rate, step)
        if self.optimistic and self.baseline == "infoset":
            rule = rule._replace(ratio_limit=_RATIO_LIMIT)
        method = Method(
            rule,
            [(player, 0) for player in range(game.num_players())],
            simultaneous=self.updates == "simultaneous",
            centred=self.baseline is not None,
            weighted=bool(self.weighted_average),
            stratified=bool(self.stratified),
        )
        # Online, memory is what limits a run. The published algorithm, and policies
        # of the user's own, whose probabilities may be tiny, keep double precision.
        compact = tree is None and self.baseline is not None and not sources
        return Recipe(
            method,
            vars(self),
            arrays,
            sources,
            columns=[GIVEN] if keeps_given else [],
            single=("prob", "sampler", "dual", "origin") if compact else (),
        )

    def _baseline(self, game: pyspiel.Game, tree: Tree | None) -> Part:
        if self.baseline is None:
            return baselines.NoBaseline()
        if self.baseline == "infoset":
            return baselines.InfosetBaseline()
        assert tree is not None
        channels = 1 if support.is_duel(game) else game.num_players()
        steps = tree.depth * game.num_players() if self.updates == "simultaneous" else 0
        values = np.zeros((channels, len(tree.nodes)))
        return baselines.HistoryBaseline(values, tree.chance, np.zeros((steps, 3)))

    def _optimal(self, tree: Tree, sampler: Array) -> Array:
        """η / κ(μˢ|x) for each set, with η from the theorem unless it is given."""
        totals, local = treeplex.kappa(tree.infosets, sampler)
        if not np.isfinite(totals).all():
            raise ValueError("κ of this sampler overflows: use sampling='balanced'.")
        eta: Any = self.learning_rate
        if eta is None:
            _, widest, horizon = treeplex.shape(tree.infosets)
            steps = 3.0 * np.maximum(horizon, 1) * float(self.budget or 1)
            eta = np.sqrt(np.log(widest) * totals / steps)[
                tree.infosets.records["player"]
            ]
        return np.clip(eta / local, rates.LEAST_RATE, rates.GREATEST_RATE)
