"""What a game says about itself."""

import pyspiel

CHANCE = int(pyspiel.PlayerId.CHANCE)
TERMINAL = int(pyspiel.PlayerId.TERMINAL)

_Type = pyspiel.GameType


def name_of(game: pyspiel.Game) -> str:
    """A short name for messages: that of the game within any transforms."""
    name, parameters = game.get_type().short_name, game.get_parameters()
    while isinstance(parameters := parameters.get("game"), dict):
        name = parameters.get("name", name)
    return name


def is_simultaneous(game: pyspiel.Game) -> bool:
    return game.get_type().dynamics == _Type.Dynamics.SIMULTANEOUS


def is_mean_field(game: pyspiel.Game) -> bool:
    return game.get_type().dynamics == _Type.Dynamics.MEAN_FIELD


def has_sampled_chance(game: pyspiel.Game) -> bool:
    return game.get_type().chance_mode == _Type.ChanceMode.SAMPLED_STOCHASTIC


def has_constant_sum(game: pyspiel.Game) -> bool:
    kinds = (_Type.Utility.ZERO_SUM, _Type.Utility.CONSTANT_SUM)
    return game.get_type().utility in kinds


def has_known_sum(game: pyspiel.Game) -> bool:
    return has_constant_sum(game) and game.utility_sum() is not None


def is_duel(game: pyspiel.Game) -> bool:
    """Whether two players share a constant sum, which is the paper's setting."""
    return game.num_players() == 2 and has_constant_sum(game)


def utility_range(game: pyspiel.Game) -> float:
    """The span of the declared utilities, or 1 where they are all equal."""
    return (game.max_utility() - game.min_utility()) or 1.0
