"""The neural learner's constants (docs/networks.md)."""

import math
from typing import NamedTuple, Self

LEARNING_RATE = 0.004
WIDTH = 128
MOST_RECALL = 8
# Self-play from a trained policy starts as if it had played so many rounds. The first
# rounds' rate and temperature would undo what that policy has learned.
HEAD_START = 2000
_SHORT_EPISODE = 4
_DECAY_TIME = 1000
_FIRST_ANCHOR_PACE = 30


def _falling(t: int, time: float, power: float) -> float:
    return (1 + t / time) ** -power


def share_of_average(t: int, pace: float) -> float:
    """Round t's share in a running average over about the last 1/pace of the run."""
    return pace / (t + pace - 1)


class Config(NamedTuple):
    """Times are in rounds, and payoffs in units of their first batches' deviation.

    What has a time and a power is multiplied by (1 + t / time)^-power.
    """

    # Collecting.
    exploration: float = 0.2  # The uniform policy's share in the behaviour policy.
    segment: int = 16  # The most decisions that an episode makes in a round.
    counters: int = 2**18  # Of stratified draws, or 0 for independent ones.

    # Targets.
    retrace_lambda: float = 0.8
    td_weight: float = 1.0  # Of the sampled correction to the critic's Q.
    reach_limit: float = 4.0  # On the other players' importance weight.
    neurd_share: float = 0.3  # 0 is the policy gradient, and 1 the plain mirror step.
    # That share does not push down an action that is already less likely than under
    # uniform play by the factor exp(logit_floor)·(1 + t / logit_floor_time).
    logit_floor: float = 4.2
    logit_floor_time: float = 750.0
    temperature: float = 0.1  # The pull towards uniform play: see `temperature_at`.
    temperature_time: float = 60.0
    temperature_power: float = 0.5
    long_episode: float = 16.0  # More decisions than so many share that pull.
    least_temperature: float = 0.1
    least_temperature_time: float = 16_000.0
    visits_power: float = 0.15  # It is divided by this power of a set's own visits.
    # The *anchor* is the policy, averaged over about so many rounds. It plays the
    # episodes, and a pull towards it damps the cycles of self-play. Unlike the
    # temperature, that pull costs no precision once the policy rests.
    anchor_time: float = 28.0
    anchor_pull: float = 0.3

    # The step.
    rate_time: float = 400.0  # Of both learning rates.
    rate_power: float = 0.75
    warm_up: float = 20.0
    critic_rate: float = 2.0  # As a multiple of the policy's.
    weight_decay: float = 0.6  # See `decay_at`.
    # Factors on the first weights and the rates of two of the actor's layers. The
    # features are dense and keep moving, and would otherwise drown the tensor.
    direct_scale: float = 3.5
    feature_scale: float = 0.4
    encoder_pace: float = 7.0  # See `share_of_average`.
    average_pace: float = 4.0

    cutoff: float = 0.03  # Of the policies that users get: see `Finish`.
    head_start: int = 0  # It is added to t: see `HEAD_START`.
    recall: int = 0  # The last moves that the critic is told. The game decides this.

    def with_temperature(self, temperature: float) -> Self:
        """It scales the whole schedule, and so the least temperature too."""
        factor = temperature / self.temperature
        return self._replace(
            temperature=temperature, least_temperature=factor * self.least_temperature
        )

    def temperature_at(self, t: int, mean_visits: float, length: float) -> float:
        """At a set that occurs once in a batch of `length` decisions an episode.

        The decisions of a long episode share the pull, or it would drown what little
        each of them matters. Where sets hardly recur, the network's errors last, and
        so must the pull.
        """
        fall = _falling(t, self.temperature_time, self.temperature_power)
        share = min(self.long_episode / length, 1.0)
        slow_fall = _falling(t, self.least_temperature_time, self.temperature_power)
        rarity = 1 / (mean_visits**2 * max(length, _SHORT_EPISODE))
        return max(
            self.temperature * fall * share, self.least_temperature * slow_fall * rarity
        )

    def anchor_share_at(self, t: int) -> float:
        """Its memory is shorter at first, while the policy changes most."""
        return max(1 / self.anchor_time, share_of_average(t, _FIRST_ANCHOR_PACE))

    def logit_floor_at(self, t: int) -> float:
        return self.logit_floor + math.log1p(t / self.logit_floor_time)

    def rate_at(self, t: int, optimizer_step: int) -> float:
        """The share of the learning rate that round t uses."""
        warm_up = min(optimizer_step / self.warm_up, 1.0)
        return warm_up * _falling(t, self.rate_time, self.rate_power)

    def decay_at(self, t: int) -> float:
        """The share of each weight that round t takes away, old noise above all."""
        return self.weight_decay / (t + _DECAY_TIME)


# For a best response. Against fixed opponents nothing cycles, so the critic may lag
# for the sake of less noise.
RESPONSE_RATE = 0.002
RESPONSE = Config(
    segment=32,
    counters=0,
    retrace_lambda=0.3,
    td_weight=0.25,
    logit_floor_time=1500.0,
    temperature_time=120.0,
    temperature_power=0.8,
    long_episode=math.inf,
    least_temperature=0.0,
    visits_power=0.0,
    anchor_time=1.0,
    anchor_pull=0.0,
    rate_power=0.5,
    critic_rate=2.5,
    weight_decay=0.0,
    direct_scale=1.0,
    feature_scale=1.0,
    encoder_pace=10.0,
    average_pace=5.0,
    cutoff=0.0,
)
