"""The key under which a state's policy is kept."""

from collections.abc import Callable
from typing import TypeAlias

import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._game.drivers.python_driver import View, add_view
from open_spiel_localomd._game.inspection import playouts, traits, views

Abstraction: TypeAlias = str | Callable[[pyspiel.State], str] | None


def key_of(abstraction: Abstraction, state: pyspiel.State) -> str:
    if abstraction is None:
        return playouts.information_state(state)
    if isinstance(abstraction, str):
        return state.observation_string(state.current_player())
    key = abstraction(state)
    if not isinstance(key, str):
        raise TypeError(
            f"The abstraction returned {key!r}: it must return a string, as by str()."
        )
    return key


def check_information_states(game: pyspiel.Game) -> None:
    if not traits.of(game).has_information_states:
        raise ValueError(
            f"{kinds.name_of(game)} has no information-state string, which a plain "
            "table needs: pass abstraction='observation' or a function of the state "
            "to LocalOMDSolver (--abstraction=observation), or train a network with "
            "DeepLocalOMDSolver (--solver=deep_localomd)."
        )


def view_of(abstraction: Abstraction, game: pyspiel.Game, own: list[View]) -> int:
    """The view that gives the keys. A function is tried, and added to `own`."""
    if abstraction is None:
        check_information_states(game)
        return packets.INFORMATION
    if isinstance(abstraction, str):
        if not views.provides(game, "observation_string"):
            raise ValueError(
                f"{kinds.name_of(game)} has no observation string: pass a function of "
                "the state as abstraction, or leave it out."
            )
        return packets.OBSERVATION
    first = playouts.first_decision(game)
    if first is not None:
        key_of(abstraction, first)
    return add_view(own, lambda state: key_of(abstraction, state).encode())
