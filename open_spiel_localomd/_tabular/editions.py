"""The constants of what LocalOMD's defaults add to the paper (docs/algorithm.md).

An edition never changes once it is released, because checkpoints name theirs.
"""

from typing import NamedTuple

from open_spiel_localomd._game.flat import index
from open_spiel_localomd._tabular.units import Units


class Edition(NamedTuple):
    units: Units
    variance_floor: float  # See `rates.Variance`.
    first_visits: float
    damped: bool  # Whether the optimistic step is `Damped`, under the entropy.
    td_weight: float  # See `LocalOMD`.
    baseline_prior: int  # See `InfosetBaseline`.
    tree_power: float  # In the average, round t counts t to this power.
    # The rest are for the online engine.
    online_power: float
    pull: float  # See `Damped`.
    young: float
    baseline: str
    following: bool  # Whether the "auto" sampler has the `FollowingRefresh`.
    keying: int  # What counts as one set under imperfect recall.


EDITIONS = {
    1: Edition(
        units="centred",
        variance_floor=0.1,
        first_visits=1.0,
        damped=False,
        td_weight=1.0,
        baseline_prior=8,
        tree_power=0.5,
        online_power=0.5,
        pull=0.0,
        young=0.0,
        baseline="infoset",
        following=False,
        keying=index.BY_PARENT,
    ),
    2: Edition(
        units="sampled",
        variance_floor=1e-3,
        first_visits=3.0,
        damped=True,
        td_weight=0.7,
        baseline_prior=2,
        tree_power=1.0,
        online_power=2.0,
        pull=0.04,
        young=16384.0,
        baseline="growing",
        following=True,
        keying=index.BY_KEY,
    ),
}
LATEST = max(EDITIONS)
