"""Which games can be trained, and with what guarantee."""

import contextlib
import math
import os
import random
import sys
import threading
from collections.abc import Callable, Iterator, Sequence

import pyspiel

from open_spiel_localomd._checks import warn

CHANCE = int(pyspiel.PlayerId.CHANCE)
TERMINAL = int(pyspiel.PlayerId.TERMINAL)

_Type = pyspiel.GameType
_stderr_lock = threading.RLock()


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Hides what OpenSpiel's C++ prints to stderr before it raises."""
    with _stderr_lock, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, AttributeError):  # There may be no stderr.
            sys.stderr.flush()
            saved = os.dup(2)
            stack.callback(os.close, saved)
            stack.callback(os.dup2, saved, 2)
            with open(os.devnull, "wb") as sink:
                os.dup2(sink.fileno(), 2)
        yield


def pick(outcomes: Sequence[tuple[int, float]], u: float) -> int:
    """The action whose share of [0, 1) holds `u`."""
    for action, probability in outcomes:
        u -= probability
        if u < 0:
            return action
    return max(outcomes, key=lambda outcome: outcome[1])[0]  # Rounding left a gap.


def playout(game: pyspiel.Game, draw: Callable[[], float]) -> Iterator[pyspiel.State]:
    """Yields one state object at each step of an episode of uniform play."""
    state = game.new_initial_state()
    yield state
    while not state.is_terminal():
        if state.is_chance_node():
            state.apply_action(pick(state.chance_outcomes(), draw()))
        else:
            legal = state.legal_actions()
            if not legal:
                raise ValueError(f"{game} has a state with no legal action: {state}")
            state.apply_action(legal[int(draw() * len(legal))])
        yield state


def first_decision(game: pyspiel.Game) -> pyspiel.State | None:
    """A state in which a player moves, if one seeded playout meets any."""
    states = playout(game, random.Random(0).random)
    return next((state for state in states if state.current_player() >= 0), None)


def name_of(game: pyspiel.Game) -> str:
    """A short name for messages: that of the game within any transforms."""
    name, parameters = game.get_type().short_name, game.get_parameters()
    while isinstance(parameters := parameters.get("game"), dict):
        name = parameters.get("name", name)
    return name


def is_simultaneous(game: pyspiel.Game) -> bool:
    return game.get_type().dynamics == _Type.Dynamics.SIMULTANEOUS


def has_sampled_chance(game: pyspiel.Game) -> bool:
    return game.get_type().chance_mode == _Type.ChanceMode.SAMPLED_STOCHASTIC


def is_duel(game: pyspiel.Game) -> bool:
    """Whether two players share a constant sum: the paper's setting."""
    kinds = (_Type.Utility.ZERO_SUM, _Type.Utility.CONSTANT_SUM)
    return game.num_players() == 2 and game.get_type().utility in kinds


def utility_range(game: pyspiel.Game) -> float:
    """The game units in one unit of loss; 1 where all utilities are equal."""
    return (game.max_utility() - game.min_utility()) or 1.0


def check_game(game: pyspiel.Game) -> None:
    """Raises unless the solvers can train on the game."""
    if not isinstance(game, pyspiel.Game):
        example = game if isinstance(game, str) else "kuhn_poker"
        raise TypeError(
            f"game must be a pyspiel.Game, not {type(game).__name__}: "
            f"pass pyspiel.load_game({example!r})."
        )
    name = name_of(game)
    if game.get_type().dynamics == _Type.Dynamics.MEAN_FIELD:
        raise ValueError(
            f"{name} is a mean-field game, which these solvers do not handle: "
            "use OpenSpiel's open_spiel.python.mfg algorithms."
        )
    if is_simultaneous(game):
        raise ValueError(
            f"{name} has simultaneous moves: pass pyspiel.convert_to_turn_based(game)."
        )
    if not 0 < utility_range(game) < math.inf:
        raise ValueError(
            f"{name} declares utilities from {game.min_utility()} to "
            f"{game.max_utility()}. Losses are scaled by these: declare finite bounds."
        )
    state = first_decision(game)
    try:
        if state is not None:
            with quiet():  # The game type's flag is wrong for some games.
                state.information_state_string()
    except (RuntimeError, AttributeError, TypeError) as error:
        raise ValueError(
            f"{name} has no information-state string, which a tabular solver needs: "
            "use a game that implements information_state_string."
        ) from error


def warn_of_limits(game: pyspiel.Game) -> None:
    """Warns of what the game's type alone rules out."""
    name, players = name_of(game), game.num_players()
    if players > 1 and not is_duel(game):
        kind = f"has {players} players" if players > 2 else "is general-sum"
        warn(
            f"{name} {kind}: each player minimises its own regret, but there is no "
            "Nash guarantee outside two-player zero-sum games."
        )
    if has_sampled_chance(game):
        warn(
            f"{name} samples its own chance events, which the seed does not control: "
            "repeat a run through the game's own seed parameter, if it has one."
        )


def warn_of_imperfect_recall() -> None:
    warn(
        "The game has imperfect recall: one information state follows different "
        "moves of its own player. Each case is learned apart and the policy merges "
        "them, with no Nash guarantee."
    )


def warn_of_repeated_outcomes() -> None:
    warn(
        "A chance node lists one outcome twice, and OpenSpiel plays both as the "
        "first. In an EFG file, give each outcome of a chance node its own label."
    )


def check_returns(finite: bool) -> None:
    if not finite:
        raise ValueError(
            "The game gave a return that is NaN or infinite: fix returns()."
        )
