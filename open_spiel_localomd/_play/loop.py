"""The one way to ask a policy about a batch, and the one loop that plays batches."""

from collections.abc import Callable

from open_spiel_localomd._game.drivers.lockstep import Decisions, Lockstep
from open_spiel_localomd._play import distributions
from open_spiel_localomd._runtime.arrays import Array

# Anybody's policy: a probability for each legal action of the decisions.
Respond = Callable[[Lockstep, Decisions], Array]
WAIT = -1  # In the place of an action, it leaves the episode where it is.


def uniform(games: Lockstep, found: Decisions) -> Array:
    return distributions.uniform(found.legal)


def drawn(probabilities: Array, found: Decisions) -> Array:
    """An action for each decision."""
    return found.legal.ids[distributions.draw(probabilities, found.legal, found.rolls)]


def play_on(games: Lockstep, slots: Array, act: Callable[[Decisions], Array]) -> None:
    """Until each episode has ended or waits. It calls `act` at least once."""
    found = games.step(slots)
    while True:
        actions = act(found)
        moves = actions != WAIT
        found = games.step(found.slots[moves], actions[moves])
        if not len(found.slots):
            return
