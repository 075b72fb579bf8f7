"""A comparison's numbers and switches, as settings.json records them."""

import dataclasses

from open_spiel_localomd._measures.exploit import LEAST_EPISODES
from open_spiel_localomd._runtime import checks

_EPISODES = 500_000
_EXPLOIT_EPISODES = 200_000
_BUDGETS = "episodes", "iterations"
_LEAST = {
    "seeds": 1,
    "grid_size": 3,
    "tuning_seeds": 1,
    "max_nodes": 1,
    "match_episodes": 2,
}


@dataclasses.dataclass
class Settings:
    """Those keywords of `compare.run`, checked and with their defaults."""

    episodes: int | None
    iterations: int | None
    seconds: float | None
    last_iterate: bool
    measures: list[str]
    seeds: int
    tune: bool
    grid_size: int
    tuning_seeds: int
    scale: bool
    math: bool
    max_nodes: int
    match_episodes: int
    exploit_episodes: int | None

    def __post_init__(self) -> None:
        if self.seconds is not None:
            self.seconds = checks.positive("seconds", self.seconds)
        elif self.episodes is None and self.iterations is None:
            self.episodes = _EPISODES
        budgets = {name: 1 for name in _BUDGETS if getattr(self, name) is not None}
        for name, least in (budgets | _LEAST).items():
            setattr(self, name, checks.integer(name, getattr(self, name), least))
        bounding = self.exploit_episodes
        if bounding is None:
            usual = max(self.episodes or _EPISODES, LEAST_EPISODES)
            bounding = min(usual, _EXPLOIT_EPISODES)
        self.exploit_episodes = checks.integer(
            "exploit_episodes", bounding, LEAST_EPISODES
        )
