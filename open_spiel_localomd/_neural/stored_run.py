"""A learner's part of a checkpoint (docs/saved-file-formats.md), there and back.

`pool/` is a `PoolState`, and `payoffs` a `PayoffScale`. It needs no random state, since
a round's draws follow from the seed, its number and the pool.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pyspiel

from open_spiel_localomd._game.drivers.slots import action_of
from open_spiel_localomd._game.inspection import playouts, traits
from open_spiel_localomd._neural import stored_weights
from open_spiel_localomd._neural.pool import PoolState
from open_spiel_localomd._neural.scales import PayoffScale
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import Ragged
from open_spiel_localomd._storage.archive import Reader

if TYPE_CHECKING:
    from open_spiel_localomd._neural.learner import Learner

_NETWORKS = ("actor", "average", "anchor", "critic")
# The arrays whose lengths vary.
_POOL = ("pool/offsets", "pool/moves", "pool/keys", "pool/seats", "pool/counters")
# The greatest sizes in the optimizer's state. A gradient's is 1e15.
_GREATEST = {"left": 1.01, "right": 1.01, "mean": 1e16}
_GREATEST_SQUARE = 1e33


def optimizer_arrays(learner: "Learner") -> dict[str, Array]:
    return {
        f"optimizer/{weight}/{name}": stored_weights.to_array(tensor)
        for weight, state in learner.optimizer.state.items()
        for name, tensor in state.items()
    }


def pool_arrays(pool: PoolState) -> dict[str, Array]:
    return {
        "pool/offsets": pool.histories.offsets,
        "pool/moves": pool.histories.ids,
        "pool/keys": pool.keys,
        "pool/seats": pool.seats,
        "pool/counters": pool.counters,
    }


def arrays_of(learner: "Learner") -> dict[str, Array]:
    """All that it has learned, but for its counts."""
    arrays = {"payoffs": learner.payoff_scale.to_array()}
    for name in _NETWORKS:
        arrays |= stored_weights.arrays_of(getattr(learner, name), f"{name}/")
    return arrays | optimizer_arrays(learner) | pool_arrays(learner.pool_state)


def _can_be_replayed(game: pyspiel.Game, moves: Array) -> bool:
    """Whether each move is legal. The bridge would play one that is not."""
    state = game.new_initial_state()
    for move in moves.tolist():
        if state.is_terminal() or state.is_chance_node() != (move < 0):
            return False
        if action_of(move) not in playouts.possible_actions(game, state):
            return False
        state.apply_action(action_of(move))
    return True


def _read_pool(
    reader: Reader, arrays: Mapping[str, Array], game: pyspiel.Game
) -> PoolState:
    """Leaves out the episodes that the game does not repeat."""
    offsets, moves, keys, seats, counters = (arrays[name] for name in _POOL)
    reader.require(
        offsets.dtype == moves.dtype == seats.dtype == np.int64
        and keys.dtype == np.uint64
        and (counters.dtype, counters.ndim) == (np.uint16, 1)
        and len(counters).bit_count() <= 1
        and seats.shape == keys.shape
        and np.isin(seats, range(game.num_players())).all()
        and moves.ndim == keys.ndim == 1
        and offsets.shape == (len(keys) + 1,)
        and (offsets[0], offsets[-1]) == (0, len(moves))
        and (offsets[:-1] <= offsets[1:]).all(),
        "its pool is broken",
    )
    histories = Ragged(offsets=offsets, ids=moves)
    is_kept = np.zeros(len(keys), bool)
    if not traits.of(game).has_own_randomness:
        is_kept[:] = [_can_be_replayed(game, histories[i]) for i in range(len(keys))]
    return PoolState(
        histories=histories.take(is_kept),
        keys=keys[is_kept],
        seats=seats[is_kept],
        counters=counters,
    )


def _fill_optimizer(
    reader: Reader, arrays: Mapping[str, Array], learner: "Learner"
) -> None:
    for weight, state in learner.optimizer.state.items():
        for name, tensor in state.items():
            stored_name = f"optimizer/{weight}/{name}"
            array = arrays[stored_name]
            greatest = _GREATEST.get(name, _GREATEST_SQUARE)
            least = 0 if name == "squares" else -greatest
            is_sound = least <= array.min() and array.max() <= greatest
            reader.require(is_sound, f"{stored_name} has impossible values")
            state[name] = tensor.new_tensor(array)


def fill(
    reader: Reader, arrays: Mapping[str, Array], learner: "Learner", game: pyspiel.Game
) -> None:
    """Sets the state of a learner that was built from the stored settings."""
    expected = arrays_of(learner)
    reader.offer(expected)
    offered = (reader.names() & expected.keys()) - arrays.keys()
    arrays = {**arrays, **{name: reader.unchecked(name) for name in offered}}
    expected |= {name: arrays[name] for name in _POOL if name in arrays}
    has_users_network = learner.actor.factory is not None
    stored_weights.check_forms(reader, arrays, expected, has_users_network)

    for name in _NETWORKS:
        stored_weights.fill(reader, arrays, getattr(learner, name), f"{name}/")
    _fill_optimizer(reader, arrays, learner)
    learner.pool_state = _read_pool(reader, arrays, game)
    scale = PayoffScale.from_array(arrays["payoffs"])
    is_finite = np.isfinite(arrays["payoffs"]).all()
    is_sound = is_finite and min(scale.batches, scale.variance) >= 0
    reader.require(is_sound, "payoffs has impossible values")
    learner.payoff_scale = scale
