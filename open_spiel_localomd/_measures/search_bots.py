"""OpenSpiel's two search bots, and whether a game can have them."""

import functools
import json
import random
import sys
import time

import pyspiel

from open_spiel_localomd._game import kinds, memo
from open_spiel_localomd._game.drivers.seated_bots import MakeBot
from open_spiel_localomd._game.inspection import playouts, traits
from open_spiel_localomd._game.text import reloading
from open_spiel_localomd._runtime import checks, trials
from open_spiel_localomd._runtime.checks import quiet

NAMES = ("mcts", "ismcts")
_UCT_SHARE = 0.35  # The exploration constant, as a share of the payoffs' range.
_MEGABYTES = 1000
_TRIED_EPISODES = 20
_TRIED_SECONDS = 2.0
_TRIED_SIMULATIONS = 4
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


def _trial_apart(name: str, game: pyspiel.Game) -> str:
    """In another process, since on some games a search ends its own without a word."""
    if memo.calls_python(game) or reloading.reloaded(game) is None:
        return _trial(name, game)  # No other process can load it.
    try:
        said = trials.run_script(
            __file__, name, str(game), reloading.parameters_of(game)
        )
    except trials.TrialError as error:
        return f"OpenSpiel's bot crashes there, or hangs ({error})"
    return said.strip().rpartition("\n")[2] or "OpenSpiel's bot crashes there"


def _keeps_the_deal(game: pyspiel.Game) -> bool:
    """Whether resampling moves the dealt cards around, and brings in no other."""
    state = playouts.first_decision(game)
    if state is None:
        return False
    sampler = pyspiel.UniformProbabilitySampler(0, 0.0, 1.0)
    player = state.current_player()
    deals = [
        state.resample_from_infostate(player, sampler).history() for _ in range(32)
    ]
    is_shuffled = any(deal != state.history() for deal in deals)
    is_partial = len(set(state.history())) < game.max_chance_outcomes()
    is_kept = all(sorted(deal) == sorted(state.history()) for deal in deals)
    return is_shuffled and is_partial and is_kept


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
            "its seat should not. ismcts sees less, where the game allows it."
        )
    if name == "ismcts" and _keeps_the_deal(game):
        checks.warn(
            f"When OpenSpiel resamples a state of {kinds.name_of(game)}, the same "
            "cards stay in play. So ismcts knows which were not dealt, as its seat "
            "should not."
        )
    return functools.partial(_bot, name, game, simulations)


if __name__ == "__main__":
    _name, *_game = json.loads(sys.argv[1])
    print(_trial(_name, reloading.with_parameters(*_game)))
