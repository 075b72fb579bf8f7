"""The keywords of `DeepLocalOMDSolver`: their checks, and what follows from them."""

import copy
import functools
from collections.abc import Mapping
from typing import Any

import pyspiel

from open_spiel_localomd._game.inspection import tensors
from open_spiel_localomd._game.loading import identity
from open_spiel_localomd._neural import config, feature_record, sizing
from open_spiel_localomd._neural.config import Config
from open_spiel_localomd._neural.policy import NetworkPolicy
from open_spiel_localomd._play.distributions import MOST_SHARPNESS, Finish
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.base import BasePolicy
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._solvers import keywords
from open_spiel_localomd._solvers.keywords import Keyword

# These are fields of `Config` too.
CONSTANTS = ("exploration", "temperature", "retrace_lambda")
_HOTTEST = 100.0


def _factory(name: str, value: Any) -> Any:
    if not callable(value) or (
        hasattr(value, "state_dict") and not isinstance(value, type)
    ):
        raise TypeError(
            f"{name} must be a function from the tensor's shape and the number of "
            f"outputs to a torch.nn.Module, not {type(value).__name__}."
        )
    return value


def _opponent(name: str, value: Any) -> Any:
    if reading.is_uniform(value) or (isinstance(value, str) and value == "uniform"):
        return "uniform"
    reading.check_policy_or_bot(name, value)
    # A live view would not stay fixed, and its copy is a snapshot.
    return copy.copy(value) if isinstance(value, BasePolicy) else value


def _initial_policy(name: str, value: Any) -> NetworkPolicy:
    if not isinstance(value, NetworkPolicy):
        given = repr(value) if isinstance(value, str) else f"a {type(value).__name__}"
        raise TypeError(
            f"A network's {name} must be a NetworkPolicy, not {given}: pass "
            "load_policy(path) of a saved network, or a network's average_policy()."
        )
    return copy.copy(value)


def _constant(help: str, most: float) -> Keyword:
    check = functools.partial(checks.up_to, most=most)
    return Keyword(float, help, check=check)


KEYWORDS = {
    **keywords.COMMON,
    "threads": keywords.THREADS,
    "network": Keyword(
        None,
        "A function (shape, outputs) that makes a torch.nn.Module from [n, *shape] to "
        "[n, outputs]. It takes the place of the layers that read the inputs.",
        check=_factory,
    ),
    "tensor": Keyword(
        str,
        "The tensor that a network reads. By default the first, unless the game has "
        "none or the second tells more decisions apart.",
        choices=tensors.KINDS,
    ),
    "recurrent": keywords.switch(
        "Whether a network remembers what its player has observed and done."
    ),
    "features": Keyword(
        str,
        "What a network is told beyond the tensor: auto for all that play shows to "
        f"apply, plain for nothing, some of {', '.join(feature_record.NAMES)}, or a "
        "record such as policy.features. By default auto, or plain with network.",
        check=feature_record.checked,
    ),
    "device": Keyword(
        str,
        "Where PyTorch runs the networks. Only the CPU is tested.",
        check=lambda _, device: str(device),
        default="cpu",
        adjustable=True,
    ),
    "learning_rate": Keyword(
        float,
        "η. Each solver has a default.",
        check=functools.partial(checks.positive, below=1),
    ),
    "batch_size": keywords.count(
        "The episodes that begin in a network's round. By default 256, or fewer where "
        "they are long.",
        2**20,
    ),
    "width": keywords.count(
        f"The units in a network's layer, {config.WIDTH} by default.", sizing.MOST_WIDTH
    ),
    "exploration": _constant("The share of uniform play in a network's episodes.", 1),
    "temperature": _constant("A network's pull towards uniform play.", _HOTTEST),
    "retrace_lambda": _constant("How far a critic looks past its own estimates.", 1),
    "sharpness": _constant(
        "The power to which a network's policies raise their probabilities, 1 by "
        "default. It does not change training.",
        MOST_SHARPNESS,
    ),
    "opponent": Keyword(
        None,
        "A policy, or a function from a player to a pyspiel.Bot, that holds the other "
        "seats. The solver then learns a best response to it, in each seat in turn.",
        check=_opponent,
    ),
    "initial_policy": Keyword(  # Its flag is that of the tables' keyword.
        None,
        "A NetworkPolicy to start from. It decides tensor, recurrent, features, width "
        "and network.",
        check=_initial_policy,
    ),
}


def _check_form(name: str, policy: NetworkPolicy, game: pyspiel.Game) -> None:
    """Raises unless the network can play the game."""
    form = tensors.required_form(game, policy.tensor)
    own = policy._form.of_game
    fields = {
        "shape": "tensor shape",
        "actions": "actions",
        "players": "players",
        "seats": "tensors at a state",
    }
    differences = [
        f"{words} {getattr(own, field)} against {getattr(form, field)}"
        for field, words in fields.items()
        if getattr(own, field) != getattr(form, field)
    ]
    if differences:
        raise ValueError(
            f"{name} is for {policy.game}, which differs from {game}: "
            f"{', '.join(differences)}. Pass a policy for this game."
        )


def fit_to_game(name: str, policy: Any, game: pyspiel.Game) -> None:
    """Makes our snapshot of a policy one of this game, if it can play that.

    A table of another game stays as it is, and raises where it has no answer.
    """
    if not isinstance(policy, BasePolicy) or policy.game is game:
        return
    if isinstance(policy, NetworkPolicy):
        _check_form(name, policy, game)
    is_same = identity.recognise(identity.describe(policy.game), game)
    if not is_same:
        checks.warn(f"{name} was made for {policy.game}, a different game from {game}.")
    if is_same or isinstance(policy, NetworkPolicy):
        policy.game = game


def follow_initial_policy(settings: dict[str, Any]) -> None:
    """Takes what the user has left open from that network, and names any mismatch."""
    policy = settings["initial_policy"]
    own = {
        "tensor": policy.tensor,
        "recurrent": policy._form.is_recurrent,
        "width": policy._actor.width,
    }
    for name, value in own.items():
        if settings[name] not in (None, value):
            raise ValueError(
                f"initial_policy has {name}={value!r}, not {settings[name]!r}: leave "
                f"out {name}=."
            )
        settings[name] = value
    wanted = settings["features"]
    is_open = wanted in (None, "auto")
    if not (is_open or feature_record.agree(wanted, policy.features)):
        raise ValueError(
            f"initial_policy has the features {policy.features}: leave out features=."
        )
    if settings["network"] is None:
        settings["network"] = policy._actor.factory
    else:
        _check_same_layers(policy, settings["network"])


def _check_same_layers(policy: NetworkPolicy, factory: Any) -> None:
    from open_spiel_localomd._neural import networks, torch_state

    def shapes(actor: networks.Actor) -> dict[str, Any]:
        return {name: each.shape for name, each in actor.state_dict().items()}

    with torch_state.usual_modes(), torch_state.seeded(0):
        wanted = networks.Actor(
            policy._form, policy._actor.width, factory, policy.features
        )
    if shapes(wanted) != shapes(policy._actor):
        raise ValueError(
            "initial_policy has other layers than your network makes: leave out "
            "network=."
        )


def config_for(settings: Mapping[str, Any], self_play: Config) -> Config:
    """The constants of today's method, with those that the user has set."""
    chosen = self_play if settings["opponent"] is None else config.RESPONSE
    given = {name: settings[name] for name in CONSTANTS if settings[name] is not None}
    if "temperature" in given:
        chosen = chosen.with_temperature(given["temperature"])
    return chosen._replace(**given)


def finish_for(settings: Mapping[str, Any], cutoff: float) -> Finish:
    """Self-play starts as its initial policy. A response is sharpened only if asked."""
    start = settings["initial_policy"]
    sharpness = settings["sharpness"]
    if start is not None and sharpness is None and settings["opponent"] is None:
        return start._finish
    return Finish(
        cutoff=cutoff if start is None else start._finish.cutoff,
        power=1.0 if sharpness is None else sharpness,
    )
