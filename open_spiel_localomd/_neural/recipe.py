"""The neural learner's constants (docs/networks.md). A checkpoint stores them all."""

import math
from typing import Any, NamedTuple, Self

LEARNING_RATE, WIDTH, MOST_RECALL = 0.004, 128, 8
_MOST_STRATA = 2**24
# No checkpoint stores these three, so to change one, make it a field of `Recipe`.
_SHORT_EPISODE, _FORGETTING_TIME, _FIRST_ANCHOR_PACE = 4, 1000, 30


def _falling(t: int, time: float, fall: float) -> float:
    return (1 + t / time) ** -fall


def share_of_average(t: int, pace: float) -> float:
    """Round t's share in a running average over about the last 1/pace of the run."""
    return pace / (t + pace - 1)


class Recipe(NamedTuple):
    """Times are in rounds, and payoffs in units of their first batches' deviation.

    What has a time and a fall is multiplied by (1 + t / time)^-fall.
    """

    exploration: float = 0.2  # The uniform policy's share in the sampler.
    strata: int = 2**18  # The counters of stratified draws, or 0 for independent ones.
    trust: float = 1.0  # The weight of the sampled correction to the critic.
    trace: float = 0.8  # Retrace's λ.
    reach_limit: float = 4.0  # On the other players' importance weight.
    evenness: float = 0.3  # 0 is the policy gradient, and 1 the plain mirror step.
    # An action is not pushed down evenly once it is less likely than under uniform
    # play by the factor exp(floor)·(1 + t / floor_time).
    floor: float = 4.2
    floor_time: float = 750.0
    temperature: float = 0.1  # The pull towards uniform play.
    temperature_time: float = 60.0
    temperature_fall: float = 0.5
    cooling: float = 0.15  # It is divided by this power of a set's visits in a batch.
    crowd: float = 8.0  # The mean visits beyond which it is lower still, or 0.
    warmth: float = 0.1  # The part that never falls: see `temperature_at`.
    anchor_pull: float = 0.2
    anchor_time: float = 14.0  # The anchor's memory. With 0 it is the policy itself.
    rate_time: float = 400.0  # Of both learning rates.
    rate_fall: float = 0.75
    warm_up: float = 20.0
    critic_rate: float = 2.0  # As a multiple of the policy's.
    # Factors on the first weights and the rates of two of the actor's layers. The
    # features are dense and keep moving, and would otherwise drown the tensor.
    direct_scale: float = 3.5
    feature_scale: float = 0.4
    forgetting: float = 0.6  # See `decay_at`.
    optimism: float = 0.0  # See `Soap`.
    recall: int = 0  # The moves that the critic is told: see `sizing.hidden_moves`.
    encoder_pace: float = 7.0  # See `share_of_average`.
    average_pace: float = 4.0

    def temperature_at(self, t: int, mean_visits: float, length: float) -> float:
        """At a set that occurs once in a batch of `length` decisions an episode.

        Where a batch has only a few sets, there is little noise to hold down. Where
        sets hardly recur, the network's errors last, and so must the pull. The
        decisions of a long episode share that pull, so that its cost does not add up.
        """
        fallen = _falling(t, self.temperature_time, self.temperature_fall)
        crowding = math.sqrt(max(mean_visits / self.crowd, 1)) if self.crowd else 1.0
        least = self.warmth / (mean_visits**2 * max(length, _SHORT_EPISODE))
        return max(self.temperature * fallen / crowding, least)

    def floor_at(self, t: int) -> float:
        return self.floor + math.log1p(t / self.floor_time)

    def rate_at(self, t: int) -> float:
        """The share of the learning rate that round t uses."""
        return min(t / self.warm_up, 1.0) * _falling(t, self.rate_time, self.rate_fall)

    def decay_at(self, t: int) -> float:
        """The share of each weight that round t takes away, old noise above all."""
        return self.forgetting / (t + _FORGETTING_TIME)

    def anchor_share_at(self, t: int) -> float:
        """Its memory is shorter at first, while the policy changes most."""
        return max(
            1 / max(self.anchor_time, 1), share_of_average(t, _FIRST_ANCHOR_PACE)
        )

    @classmethod
    def from_json(cls, stored: Any, version: int) -> Self | None:
        """None unless it is a whole recipe that can be followed."""
        if not isinstance(stored, dict):
            return None
        for since, absent in _ADDED.items():
            stored = stored | (absent if version < since else {})
        if stored.keys() != set(cls._fields):
            return None
        self = cls(**stored)
        return self if self._can_be_followed() else None

    def _can_be_followed(self) -> bool:
        if not all(type(value) in (int, float) and 0 <= value <= 1e9 for value in self):
            return False
        shares = [self.exploration, self.trace, self.evenness, self.trust, self.cooling]
        shares.append(self.decay_at(0))
        times = self.temperature_time, self.rate_time, self.floor_time, self.warm_up
        least = min(*times, self.encoder_pace, self.average_pace)
        counts = (self.recall, MOST_RECALL), (self.strata, _MOST_STRATA)
        whole = all(type(count) is int and count <= most for count, most in counts)
        return whole and max(shares) <= 1 <= least


# What each version of the checkpoint added, with the values that turn it off.
_ADDED: dict[int, dict[str, Any]] = {
    3: {
        "strata": 0,
        "cooling": 0.0,
        "anchor_pull": 0.0,
        "anchor_time": 0.0,
        "direct_scale": 1.0,
        "feature_scale": 1.0,
        "forgetting": 0.0,
    },
    4: {"crowd": 0.0, "warmth": 0.0},
}

# Against fixed opponents nothing cycles, so no anchor is needed, and the critic may
# lag for the sake of less noise. It borrows no default, since those serve self-play.
RESPONSE_RATE = 0.002
RESPONSE = Recipe(
    **_ADDED[3],
    **_ADDED[4],
    exploration=0.2,
    trust=0.25,
    trace=0.3,
    reach_limit=4.0,
    evenness=0.3,
    floor=4.2,
    floor_time=1500.0,
    temperature=0.1,
    temperature_time=120.0,
    temperature_fall=0.8,
    rate_time=400.0,
    rate_fall=0.5,
    warm_up=20.0,
    critic_rate=2.5,
    optimism=0.0,
    encoder_pace=10.0,
    average_pace=5.0,
)
