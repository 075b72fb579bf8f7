"""LocalOMD's keywords: checked, and resolved for an engine."""

import copy
import dataclasses
from typing import Any, Self

from open_spiel.python.policy import UniformRandomPolicy

from open_spiel_localomd import _checks
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd._rules import rates
from open_spiel_localomd._rules.regularizers import REGULARIZERS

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
