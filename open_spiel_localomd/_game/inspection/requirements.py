"""Which games can be trained, and with what guarantee."""

import math
from typing import Any

import pyspiel

from open_spiel_localomd._game import kinds, labels, memo
from open_spiel_localomd._game.inspection import traits
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.checks import warn


def check_game(game: pyspiel.Game, may_be_simultaneous: bool = False) -> None:
    """Raises unless it is a game with numbered actions, and by default turn-based.

    Every solver and measure starts here, and so sees the game as it is now.
    """
    if not isinstance(game, pyspiel.Game):
        if hasattr(game, "new_initial_state") and not isinstance(game, type):
            raise TypeError(
                f"{type(game).__name__} only acts like a pyspiel.Game. To merge a "
                "game's information states, pass that game itself with abstraction=, "
                "a function from a state to a string. Otherwise derive your classes "
                "from pyspiel.Game and pyspiel.State."
            )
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
    if kinds.is_simultaneous(game) and not may_be_simultaneous:
        raise ValueError(
            f"{name} has simultaneous moves: pass pyspiel.convert_to_turn_based(game)."
        )
    _check_pot(game.get_parameters(), game.num_players())
    from_file = labels.of(game)
    if from_file and from_file.excess:
        checks.refuse(from_file.excess)
    memo.forget_if_mutable(game)


def _check_pot(parameters: dict[str, Any], players: int) -> None:
    """OpenSpiel 2.0.2 pays a fold by `potSize`, but a showdown by the blinds."""
    inner = parameters.get("game")
    if isinstance(inner, dict):
        _check_pot(inner, players)
    if parameters.get("potSize") and "blind" in parameters:
        blinds = " ".join([str(parameters["potSize"] // players)] * players)
        checks.refuse(
            f"OpenSpiel leaves potSize={parameters['potSize']} out of a showdown's "
            f"payoff, so this is not the subgame that you mean: drop potSize, and put "
            f"the pot into the blinds, as blind={blinds}."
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
    found = traits.of(game)
    players = game.num_players()
    if found.breaks_declared_sum:
        warn_of_broken_sum(game)
    if players > 2 or (players == 2 and not kinds.declares_constant_sum(game)):
        kind = f"has {players} players" if players > 2 else "is general-sum"
        warn(
            f"{kinds.name_of(game)} {kind}: each player minimises its own regret, but "
            "there is no Nash guarantee outside two-player zero-sum games."
        )
    if found.has_own_randomness:
        warn_of_own_randomness(game)


def warn_of_broken_sum(game: pyspiel.Game) -> None:
    warn(
        f"The returns of {kinds.name_of(game)} do not always have the sum that it "
        f"declares, {game.utility_sum()}. It is taken as general-sum, for which there "
        "is no Nash guarantee: correct returns() or utility_sum, or declare "
        "GENERAL_SUM."
    )


def warn_of_own_randomness(game: pyspiel.Game) -> None:
    name = kinds.name_of(game)
    if kinds.has_sampled_chance(game):
        warn(
            f"{name} samples its own chance events, which the seed does not control: "
            "repeat a run through the game's own seed parameter, if it has one."
        )
    else:
        warn(
            f"{name} draws its own random numbers without declaring sampled chance: "
            "the same actions led to different states. It trains, but the seed does "
            "not control those draws and there is no exact NashConv. For both, make "
            "each draw a chance node."
        )


def warn_of_imperfect_recall() -> None:
    warn(
        "The game has imperfect recall: one information state follows different "
        "moves of its own player. It trains, but there is no Nash guarantee."
    )


def refuse_repeated_outcomes() -> None:
    checks.refuse(
        "A chance node lists one outcome twice, and OpenSpiel would play both as the "
        "first: give each outcome its own label, or read the EFG file with "
        "open_spiel_localomd.load_game(path)."
    )
