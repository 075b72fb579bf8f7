"""OpenSpiel's two search bots, and whether a game can have them."""

import functools
import os
import random
import socket
import time
from typing import Any

import pyspiel

from open_spiel_localomd._game.drivers.seated_bots import MakeBot
from open_spiel_localomd._game.inspection import kinds, playouts, traits
from open_spiel_localomd._game.loading import reloading
from open_spiel_localomd._game.stderr import quiet
from open_spiel_localomd._runtime import checks, helpers

NAMES = ("mcts", "ismcts")
_UCT_SHARE = 0.35  # The exploration constant, as a share of the payoffs' range.
_MEGABYTES = 1000
_TRIED_EPISODES = 20
_TRIED_SECONDS = 2.0
_TRIED_SIMULATIONS = 4
_PATIENCE = 60.0  # Seconds.
_SUCCESS = "It works."


def _bot(name: str, game: pyspiel.Game, simulations: int, player: int) -> pyspiel.Bot:
    """It values a leaf by one random rollout, and plays the most visited action."""
    search = {
        "evaluator": pyspiel.RandomRolloutEvaluator(1, player),
        "uct_c": _UCT_SHARE * kinds.utility_range(game),
        "max_simulations": simulations,
        "seed": player,
    }
    if name == "mcts":
        return pyspiel.MCTSBot(
            game=game, max_memory_mb=_MEGABYTES, solve=True, verbose=False, **search
        )
    return pyspiel.ISMCTSBot(
        final_policy_type=pyspiel.ISMCTSFinalPolicyType.MAX_VISIT_COUNT,
        use_observation_string=not traits.of(game).has_information_states,
        **search,
    )


def _trial(name: str, game: pyspiel.Game) -> str:
    """Asks a bot for moves along some random episodes, and says how that went."""
    draw = random.Random(0).random
    try:
        with quiet():
            bot = _bot(name, game, _TRIED_SIMULATIONS, player=0)
            deadline = time.monotonic() + _TRIED_SECONDS
            for _ in range(_TRIED_EPISODES):
                for state in playouts.decisions(game, draw):
                    bot.step(state)
                    if time.monotonic() > deadline:
                        return _SUCCESS
    except RuntimeError as error:
        if "ResampleFromInfostate" in str(error):
            return "the game does not implement resample_from_infostate"
        return f"OpenSpiel's bot fails there: {' '.join(str(error).split())[:200]}"
    return _SUCCESS


def _serve_trial(name: str, string: str, parameters: Any, descriptor: int) -> None:
    """The helper's side."""
    game = reloading.with_parameters(string, parameters)
    os.write(descriptor, _trial(name, game).encode())


def _trial_apart(name: str, game: pyspiel.Game) -> str:
    """In another process, since on some games a search ends its own without a word."""
    if traits.of(game).calls_python or reloading.reloaded(game) is None:
        return _trial(name, game)  # No other process can load it.
    ours, theirs = socket.socketpair()
    with ours:
        with theirs:
            call = name, str(game), reloading.parameters_of(game), theirs.fileno()
            helper = helpers.Helper(_serve_trial, *call, descriptors=[theirs.fileno()])
        ours.settimeout(_PATIENCE)
        try:
            return ours.recv(4096).decode() or "OpenSpiel's bot crashes there"
        except TimeoutError:
            return "OpenSpiel's bot takes over a minute for a move there"
        finally:
            helper.end()


def checked(name: str, game: pyspiel.Game, simulations: int) -> MakeBot:
    """The bot of one of the `NAMES`. Raises if it cannot play the game."""
    information = game.get_type().information
    is_perfect = information == pyspiel.GameType.Information.PERFECT_INFORMATION
    if name == "ismcts" and is_perfect:
        outcome = "the game hides nothing"
    else:
        outcome = _trial_apart(name, game)
    if outcome != _SUCCESS:
        other = "mcts" if name == "ismcts" else "ismcts"
        raise ValueError(
            f"{name} cannot play {kinds.name_of(game)}, because {outcome}: use a "
            f"policy file as the opponent, or try {other}."
        )
    if name == "mcts" and not is_perfect:
        checks.warn(
            f"mcts searches the true state, so in {kinds.name_of(game)} it sees what "
            "its seat should not. ismcts plays fairly, where the game allows it."
        )
    return functools.partial(_bot, name, game, simulations)
