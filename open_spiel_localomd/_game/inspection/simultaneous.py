"""Finds a simultaneous game's decisions in its turn-based form."""

from collections.abc import Sequence

import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.inspection import playouts, views

_SIMULTANEOUS = int(pyspiel.PlayerId.SIMULTANEOUS)


def is_converted(game: pyspiel.Game) -> bool:
    """Whether it has come from `pyspiel.convert_to_turn_based`."""
    return game.get_type().short_name == "turn_based_simultaneous_game"


def movers(state: pyspiel.State) -> list[int]:
    """The players who must move at a state of any game."""
    if state.is_terminal() or state.is_chance_node():
        return []
    if not state.is_simultaneous_node():
        return [int(state.current_player())]
    return [p for p in range(state.num_players()) if state.legal_actions(p)]


def legal_actions(state: pyspiel.State, player: int) -> list[int]:
    """A mover's, at a state of any game."""
    if state.is_simultaneous_node():
        return state.legal_actions(player)
    return playouts.legal_actions(state)


def _moves_in_turn(state: pyspiel.State) -> list[int]:
    """Its history, less the placeholders of players who had no legal action."""
    actions = [a.action for a in state.full_history() if a.player != _SIMULTANEOUS]
    replay = state.get_game().new_initial_state()
    moves: list[int] = []
    done = 0
    while done < len(actions):
        if replay.is_simultaneous_node():
            joint = actions[done : done + replay.num_players()]
            moves += [joint[player] for player in movers(replay)]
            replay.apply_actions(joint)
            done += len(joint)
        else:
            moves.append(actions[done])
            replay.apply_action(actions[done])
            done += 1
    return moves


def turn_based_state(
    converted: pyspiel.Game, state: pyspiel.State, player: int
) -> pyspiel.State:
    """The state of the `converted` game in which `player` makes its move at `state`.

    The players before it have made their first legal moves. Those are placeholders,
    which that form of the game hides from it.
    """
    original = state.get_game()
    if kinds.has_sampled_chance(original):
        raise ValueError(
            f"{kinds.name_of(original)} samples its own chance events, so its states "
            "cannot be replayed: play pyspiel.convert_to_turn_based(game) instead."
        )
    earlier = [state.legal_actions(p)[0] for p in movers(state) if p < player]
    twin = converted.new_initial_state()
    for move in _moves_in_turn(state) + earlier:
        if move not in twin.legal_actions():
            raise _other_game(converted, original)
        twin.apply_action(move)
    if not (
        kinds.name_of(converted) == kinds.name_of(original)
        and twin.current_player() == player
        and twin.legal_actions() == state.legal_actions(player)
        and _shows_the_same(converted, twin, state, player)
    ):
        raise _other_game(converted, original)
    return twin


def _shows_the_same(
    converted: pyspiel.Game, twin: pyspiel.State, state: pyspiel.State, player: int
) -> bool:
    """The turn-based form puts the mover before each of the original's strings."""
    for method in ("information_state_string", "observation_string"):
        if views.provides(converted, method):
            seen = getattr(state, method)(player)
            return getattr(twin, method)(player).endswith(seen)
    return True


def _other_game(converted: pyspiel.Game, original: pyspiel.Game) -> ValueError:
    return ValueError(
        f"The policy's game, {converted}, is not the turn-based form of {original}: "
        "pass a policy for this game."
    )


def turn_based_tensor(
    tensor: Sequence[float], player: int, players: int
) -> list[float]:
    """The turn-based form puts the mover and the observer first, each as a one-hot."""
    one_hot = [float(each == player) for each in range(players)]
    return [*one_hot, *one_hot, *tensor]
