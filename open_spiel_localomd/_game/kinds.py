"""What a game says about itself."""

import pyspiel

CHANCE = int(pyspiel.PlayerId.CHANCE)
TERMINAL = int(pyspiel.PlayerId.TERMINAL)

MANY_OUTCOMES = 256  # A chance node with more is *wide*. bridge.cc has this number too.
_Type = pyspiel.GameType


def name_of(game: pyspiel.Game) -> str:
    """A short name for messages: that of the game within any transforms."""
    name = game.get_type().short_name
    inner = game.get_parameters().get("game")
    while isinstance(inner, dict):
        name = inner.get("name", name)
        inner = inner.get("game")
    return name


def is_simultaneous(game: pyspiel.Game) -> bool:
    return game.get_type().dynamics == _Type.Dynamics.SIMULTANEOUS


def is_mean_field(game: pyspiel.Game) -> bool:
    return game.get_type().dynamics == _Type.Dynamics.MEAN_FIELD


def has_sampled_chance(game: pyspiel.Game) -> bool:
    return game.get_type().chance_mode == _Type.ChanceMode.SAMPLED_STOCHASTIC


def declares_constant_sum(game: pyspiel.Game) -> bool:
    kinds = (_Type.Utility.ZERO_SUM, _Type.Utility.CONSTANT_SUM)
    return game.get_type().utility in kinds


def declares_two_player_constant_sum(game: pyspiel.Game) -> bool:
    return game.num_players() == 2 and declares_constant_sum(game)


def utility_range(game: pyspiel.Game) -> float:
    """The span of the declared utilities, or 1 where they are all equal."""
    return (game.max_utility() - game.min_utility()) or 1.0


def set_name(player: int, key: str) -> str:
    """Names an information set in an error message."""
    shown = key if len(key) <= 120 else key[:117] + "..."
    return f"information set {shown!r} of player {player}"
