"""Which games can be trained, and with what guarantee."""

import math

import pyspiel

from open_spiel_localomd._game.inspection import kinds, randomness
from open_spiel_localomd._runtime.checks import warn


def check_game(game: pyspiel.Game) -> None:
    """Raises unless the game is turn-based."""
    if not isinstance(game, pyspiel.Game):
        example = game if isinstance(game, str) else "kuhn_poker"
        raise TypeError(
            f"game must be a pyspiel.Game, not {type(game).__name__}: "
            f"pass pyspiel.load_game({example!r})."
        )
    name = kinds.name_of(game)
    if kinds.is_mean_field(game):
        raise ValueError(
            f"{name} is a mean-field game, which these solvers do not handle: "
            "use OpenSpiel's open_spiel.python.mfg algorithms."
        )
    if game.get_type().action_structs_only:
        raise ValueError(
            f"{name} does not number its actions, and a policy needs that: use a "
            "game that has legal_actions()."
        )
    if kinds.is_simultaneous(game):
        raise ValueError(
            f"{name} has simultaneous moves: pass pyspiel.convert_to_turn_based(game)."
        )


def check_bounds(game: pyspiel.Game) -> None:
    """Raises unless the game's declared utilities can scale its losses."""
    if not 0 < kinds.utility_range(game) < math.inf:
        raise ValueError(
            f"{kinds.name_of(game)} declares utilities from {game.min_utility()} to "
            f"{game.max_utility()}. Losses are scaled by these: declare finite bounds."
        )


def warn_of_limits(game: pyspiel.Game) -> None:
    """Warns of what no solver can promise on this game."""
    name, players = kinds.name_of(game), game.num_players()
    if players > 1 and not kinds.is_duel(game):
        kind = f"has {players} players" if players > 2 else "is general-sum"
        warn(
            f"{name} {kind}: each player minimises its own regret, but there is no "
            "Nash guarantee outside two-player zero-sum games."
        )
    if randomness.is_own(game):
        randomness.warn(game)


def warn_of_imperfect_recall() -> None:
    warn(
        "The game has imperfect recall: one information state follows different "
        "moves of its own player. It trains, but there is no Nash guarantee."
    )


def warn_of_repeated_outcomes() -> None:
    warn(
        "A chance node lists one outcome twice, and OpenSpiel plays both as the "
        "first. In an EFG file, give each outcome of a chance node its own label."
    )
