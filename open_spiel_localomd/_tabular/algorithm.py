"""What a solver class hands to an engine."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._game.drivers.python_driver import View
from open_spiel_localomd._game.flat import index
from open_spiel_localomd._rules.base import COMMON_COLUMNS, Column, columns_of
from open_spiel_localomd._runtime.jit import Part
from open_spiel_localomd._tabular.hooks import Hook
from open_spiel_localomd._tabular.units import Units


@dataclasses.dataclass(frozen=True)
class Algorithm:
    """A rule with its protocol. It holds nothing that is learned."""

    rule: Part
    episodes: Sequence[tuple[int, int]]  # The (learner, stage) of each in a round.
    simultaneous: bool = True  # Play them all before learning from any.
    units: Units = "bounds"
    weight_power: float = 0.0  # In the average, round t counts t to this power.
    stratified: bool = False  # See `draws.Stratified`.
    channels: int = 0  # The values that the rule keeps for each history.
    opposed: bool = False  # Whether two players' values are taken to be opposite.
    # Columns' first values by name: arrays on the tree engine, and online `Prior`s
    # of "prob" and "sampler". Whatever is not named starts uniform, or at 0.
    initial: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    more_columns: Sequence[Column] = ()  # Beyond those of the rule.
    single: Collection[str] = ()  # The columns to keep in single precision.
    hooks: Sequence[Hook] = ()
    # Online: what counts as one set, the view that gives its key, and the views that
    # only the Python driver can give.
    keying: int = index.BY_KEY
    key_view: int = packets.INFORMATION
    own_views: Sequence[View] = ()

    @property
    def columns(self) -> list[Column]:
        return [
            column._replace(dtype="f4") if column.name in self.single else column
            for column in (*COMMON_COLUMNS, *columns_of(self.rule), *self.more_columns)
        ]
