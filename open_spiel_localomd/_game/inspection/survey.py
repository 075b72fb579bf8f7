"""What a network needs to know of a game, from the sample of play."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game import kinds, memo
from open_spiel_localomd._game.inspection import playouts, sample, tensors, traits
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array

# Openings, for their tensors. Deep in an episode, even a poor tensor seldom recurs.
_OPENINGS = 48
_OPENING_DECISIONS = 8
_MOST_NUMBERS = 2**21
_EXAMPLES = 8
# A tensor is passed over if it tells apart at most this share of what the other does,
_WORSE_SHARE = 0.75
# and is warned of if it tells apart at most this share of the information sets.
_BLIND_SHARE = 0.5


class Sample(NamedTuple):
    """One kind of tensor, at the sampled decisions."""

    form: TensorForm
    distinct: int  # How many different pairs of a player and its tensor there were.
    examples: Array  # [n, size]: a few different tensors.
    hides_first_move: bool  # Whether the first move changes nobody's tensor.


class Survey(NamedTuple):
    samples: dict[str, Sample]  # For each kind of tensor that the game has.
    information_sets: int  # Among the sampled decisions, or 0 if there are no strings.
    decisions_per_episode: float  # Without forced moves.
    legal_actions: float  # At such a decision, on average.


def _episode_sizes(game: pyspiel.Game) -> tuple[float, float]:
    """The mean decisions in an episode, and the mean legal actions at one."""
    uniform = [each for each in sample.episodes(game) if each.is_uniform]
    steps = (step for each in uniform for step in each.steps if step.player >= 0)
    choices = [len(step.legal) for step in steps if len(step.legal) > 1]
    return max(len(choices) / len(uniform), 1), sum(choices) / max(len(choices), 1)


def _hides_first_move(game: pyspiel.Game, form: TensorForm) -> bool:
    state = playouts.first_decision(game)
    assert state is not None
    children = []
    for place in range(min(len(state.legal_actions()), 2)):
        in_python = memo.calls_python(game)  # See `playouts.Position`.
        child: Any = playouts.first_decision(game) if in_python else state.clone()
        child.apply_action(playouts.legal_actions(child)[place])
        children.append(child)
    if len(children) < 2 or min(child.current_player() for child in children) < 0:
        return False
    first, second = (tensors.seen_from_mover(child, form) for child in children)
    return first == second


def _sample(
    game: pyspiel.Game, form: TensorForm, seen: list[tuple[int, bytes]]
) -> Sample:
    whole = [data for _, data in seen if len(data) == 4 * form.size]
    examples = b"".join(list(dict.fromkeys(whole))[:_EXAMPLES])
    return Sample(
        form=form,
        distinct=len(set(seen)),
        examples=np.frombuffer(examples, np.float32).reshape(-1, form.size),
        hides_first_move=_hides_first_move(game, form),
    )


def _openings(game: pyspiel.Game) -> Iterator[pyspiel.State]:
    """The first decisions of the sample's first episodes."""
    for episode in sample.episodes(game)[:_OPENINGS]:
        steps = sample.steps_of(game, episode)
        decisions = (state for step, state in steps if step.player >= 0)
        yield from itertools.islice(decisions, _OPENING_DECISIONS)


@memo.once
def of(game: pyspiel.Game) -> Survey:
    """Raises unless the game has a tensor."""
    tensors.required_form(game)
    offered = (tensors.form_of(game, kind) for kind in tensors.KINDS)
    forms = [form for form in offered if form is not None]
    has_strings = traits.of(game).has_information_states
    most = max(_MOST_NUMBERS // sum(form.size for form in forms), 2)

    seen: dict[str, list[tuple[int, bytes]]] = {form.kind: [] for form in forms}
    sets = set()
    for state in itertools.islice(_openings(game), most):
        player = state.current_player()
        for kind, listed in seen.items():
            tensor = getattr(state, f"{kind}_tensor")(player)
            listed.append((player, np.array(tensor, np.float32).tobytes()))
        if has_strings:
            sets.add((player, state.information_state_string(player)))
    length, legal_actions = _episode_sizes(game)
    return Survey(
        samples={form.kind: _sample(game, form, seen[form.kind]) for form in forms},
        information_sets=len(sets),
        decisions_per_episode=length,
        legal_actions=legal_actions,
    )


def best_kind(game: pyspiel.Game) -> str:
    """The information-state tensor, unless there is none or the other is better."""
    samples = list(of(game).samples.values())
    if samples[0].distinct <= _WORSE_SHARE * samples[-1].distinct:
        return samples[-1].form.kind
    return samples[0].form.kind


def warn_of_tensor(game: pyspiel.Game, kind: str, was_asked_for: bool) -> None:
    """Warns once if a network that reads this tensor will miss what a player knows."""
    found = of(game)
    name = kinds.name_of(game)
    distinct = found.samples[kind].distinct
    other = found.samples.get("information_state")
    if kind == "observation" and not was_asked_for:
        cause = f"{name} has no information-state tensor"
        if other is not None:
            cause = (
                f"The information-state tensor of {name} took only {other.distinct} "
                f"values where the observation took {distinct} (tensor= chooses)"
            )
        checks.warn(
            f"{cause}, so the network sees the observation tensor. If that forgets "
            "what a player has seen, the policy may stay far from an equilibrium: "
            "recurrent=True gives it a memory."
        )
    elif distinct <= _BLIND_SHARE * found.information_sets:
        checks.warn(
            f"The {kind} tensor of {name} took only {distinct} values in "
            f"{found.information_sets} information sets. A network cannot tell those "
            "apart, so its policy may stay far from an equilibrium: put all that a "
            "player knows into the tensor, try recurrent=True if the tensor forgets, "
            "or use a table, as LocalOMDSolver does."
        )
