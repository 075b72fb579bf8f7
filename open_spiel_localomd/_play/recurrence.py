"""The memory of a recurrent policy (docs/networks.md), and its bot and agent.

At each of its turns, forced ones too, a player has an *event*: its tensor, followed by
its action as a one-hot vector. Its memory is three *traces*, which are weighted sums of
its past events:

- the total, in which every event has the weight 1;
- the latest, in which an event's weight halves with each later turn;
- the earliest, in which it halves with each earlier turn.

A network's input is the present tensor followed by the traces. They have no trained
weight, so the learner needs to know nothing of them, and they never go stale.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.inspection import playouts
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._policies.agents import PolicyAgent, SamplingBot
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel
from open_spiel_localomd._runtime.ragged import SparseRows

TRACES = 3
TOTAL, LATEST, EARLIEST = range(TRACES)
FAINTEST = 2.0**-5  # A smaller weight counts as 0, which keeps the inputs sparse.
_MOST_ACTIONS = 512  # Where a game has more, they share the places of so many.


def action_places(form: TensorForm) -> int:
    return min(form.actions, _MOST_ACTIONS)


def _event_size(form: TensorForm) -> int:
    return form.of_game.size + action_places(form)


def with_memory(form: TensorForm) -> TensorForm:
    """The form of a recurrent network's input, from that of the game's tensor."""
    size = form.size + TRACES * _event_size(form)
    return form._replace(shape=(size,), without_memory=form)


@kernel
def _add_events(traces: Array, rows: Array, tensors: Array, places: Array) -> None:
    """Adds an event to each of the `rows` of traces [row, trace, event size]."""
    size = tensors.shape[1]
    event = np.empty(traces.shape[2], np.float32)
    for i, row in enumerate(rows):
        event[:size] = tensors[i]
        event[size:] = 0
        event[size + places[i]] = 1
        total = traces[row, TOTAL]
        latest = traces[row, LATEST]
        earliest = traces[row, EARLIEST]
        turns = total[size:].sum()
        weight = np.float32(0.5**turns if 0.5**turns >= FAINTEST else 0)
        for j in range(len(event)):
            faded = np.float32(0.5) * latest[j]
            is_faint = abs(faded) < np.float32(FAINTEST) * min(abs(total[j]), 1)
            latest[j] = event[j] + (np.float32(0) if is_faint else faded)
            earliest[j] += weight * event[j]
            total[j] += event[j]


@kernel
def _append_traces(
    offsets: Array, ids: Array, values: Array, size: int, traces: Array, rows: Array
) -> tuple[Array, Array, Array]:
    """Sparse rows of `size` columns, each followed by its row of flat `traces`."""
    room = len(ids) + 1
    for row in rows:
        room += int(np.count_nonzero(traces[row]))
    new_offsets = np.zeros(len(offsets), np.int64)
    new_ids = np.empty(room, np.int64)
    new_values = np.empty(room, np.float32)
    end = 0
    for i, row in enumerate(rows):
        for entry in range(offsets[i], offsets[i + 1]):
            new_ids[end] = ids[entry]
            new_values[end] = values[entry]
            end += 1
        for j, value in enumerate(traces[row]):  # A branch here would be slow.
            new_ids[end] = size + j
            new_values[end] = value
            end += int(value != 0)
        new_offsets[i + 1] = end
    return new_offsets, new_ids[:end], new_values[:end]


class Memories:
    """Holds numbered memories, each of one player in one episode."""

    def __init__(self, form: TensorForm, count: int = 0) -> None:
        self.form = form
        self._traces = np.zeros((count, TRACES, _event_size(form)), np.float32)

    def clear(self, rows: Array) -> None:
        """Empties these memories, and makes any that did not exist."""
        missing = int(rows.max(initial=-1)) + 1 - len(self._traces)
        if missing > 0:
            self._traces = np.pad(self._traces, [(0, missing), (0, 0), (0, 0)])
        self._traces[rows] = 0

    def add(self, rows: Array, tensors: Array, actions: Array) -> None:
        """Remembers a turn in each of the `rows`, from dense tensors [n, size]."""
        size = self.form.of_game.size
        if tensors.shape[1] != size:
            raise ValueError(
                f"The policy remembers tensors of {size} numbers, not "
                f"{tensors.shape[1]}: use it in the game that it was made for."
            )
        _add_events(self._traces, rows, tensors, actions % action_places(self.form))

    def inputs(self, rows: Array, tensors: SparseRows) -> SparseRows:
        """What the network reads, given the present tensors."""
        flat = self._traces.reshape(len(self._traces), -1)
        offsets, ids, values = _append_traces(
            tensors.offsets, tensors.ids, tensors.values, tensors.size, flat, rows
        )
        return SparseRows(offsets=offsets, ids=ids, values=values, size=self.form.size)

    def replay(
        self,
        game: pyspiel.Game,
        state: pyspiel.State,
        actions: Iterable[int],
        rows: dict[int, int],
    ) -> pyspiel.State | None:
        """Plays on from an initial state, and remembers each player of `rows` there.

        Returns the last state, or None if the game does not allow the history.
        """
        for action in actions:
            if state.is_terminal():
                return None
            if action not in playouts.possible_actions(game, state):
                return None
            player = playouts.mover(state)
            if player in rows:
                tensor = np.array([self.form.read(state, player)], np.float32)
                self.add(np.array([rows[player]]), tensor, np.array([action]))
            state.apply_action(action)
        return state


class Memory:
    """One player's, for a caller that sees an episode one turn at a time."""

    _ROW = np.zeros(1, np.int64)

    def __init__(self, form: TensorForm) -> None:
        self._memories = Memories(form, count=1)

    def clear(self) -> None:
        self._memories.clear(self._ROW)

    def add(self, tensor: Sequence[float], action: int) -> None:
        tensors = np.array([tensor], np.float32)
        self._memories.add(self._ROW, tensors, np.array([action]))

    def inputs(self, tensor: Sequence[float]) -> SparseRows:
        present = SparseRows.from_dense(np.array([tensor], np.float32))
        return self._memories.inputs(self._ROW, present)

    @classmethod
    def at(cls, state: pyspiel.State, form: TensorForm) -> "Memory":
        """The mover's, from the state's history. Raises if that is another's past.

        A resampled state may keep the true history, which would show the true cards.
        """
        memory = cls(form)
        game = state.get_game()
        player = state.current_player()
        start = game.new_initial_state()
        actions = state.history()[len(start.history()) :]  # A game may start midway.
        replayed = memory._memories.replay(game, start, actions, rows={player: 0})
        if (
            replayed is None
            or playouts.mover(replayed) != player
            or form.read(replayed, player) != form.read(state, player)
        ):
            raise unknown_past(
                f"this state of {kinds.name_of(game)} does not follow from its "
                "history, as after resample_from_infostate",
                remedy="ask about a state that was played from the start",
            )
        return memory


def unknown_past(cause: str, remedy: str) -> ValueError:
    return ValueError(
        f"A recurrent policy needs its player's past, but {cause}: {remedy}, or use "
        "to_torch(), which takes and returns the memory."
    )


class RememberingBot(SamplingBot):
    """For a game that cannot be replayed. It must be asked at each of its turns."""

    def __init__(self, policy: Any, player: int, seed: int) -> None:
        super().__init__(policy, player, seed)
        self._memory = Memory(policy._form)

    def restart(self) -> None:
        self._memory.clear()

    def restart_at(self, state: pyspiel.State) -> None:
        self._memory.clear()

    def get_policy(self, state: pyspiel.State) -> list[tuple[int, float]]:
        form = self._policy._form
        tensor = form.read(state, self._player)
        answer = self._policy._at_tensor(
            form.kind, tensor, state.legal_actions(), self._player, self._memory
        )
        return list(answer.items())

    def step_with_policy(
        self, state: pyspiel.State
    ) -> tuple[list[tuple[int, float]], int]:
        probabilities, action = super().step_with_policy(state)
        self._memory.add(self._policy._form.read(state, self._player), action)
        return probabilities, action


class RememberingAgent(PolicyAgent):
    """Keeps its player's memory from turn to turn.

    OpenSpiel's loops show an agent only its own turns, and such a time step does not
    say that a new episode has begun. So the agent counts its moves in the state of the
    environment. It raises if it has missed any.
    """

    def __init__(self, policy: Any, player: int, seed: int) -> None:
        super().__init__(policy, player, seed)
        self._memory = Memory(policy._form)
        self._turns = 0  # In that memory.
        self._moves: int | None = 0  # In the episode.
        self._tensor: Sequence[float] | None = None  # That of the step under way.

    def _moves_made(self, time_step: Any) -> int | None:
        """The player's in this episode, if there is any way to know."""
        if time_step.step_type is None:
            return None
        if not time_step.mid():
            return 0
        self._find_environment(time_step)
        if self._environment is None:  # It relies on first and last steps.
            is_possible = self._turns < self._policy.game.max_game_length()
            return self._turns if is_possible else None
        history = self._environment.get_state.full_history()
        return sum(move.player == self.player_id for move in history)

    def step(self, time_step: Any, is_evaluation: bool = False) -> Any:
        self._moves = self._moves_made(time_step)
        if self._moves == 0:
            self._memory.clear()
            self._turns = 0
        self._tensor = None
        output = super().step(time_step, is_evaluation)
        if self._tensor is not None:
            self._memory.add(self._tensor, output.action)
            self._turns += 1
        return output

    def _at_tensor(
        self, kind: str, tensor: Sequence[float], legal: list[int]
    ) -> dict[int, float]:
        if self._moves != self._turns:
            raise unknown_past(
                "its agent has not been asked once at each turn of this episode",
                remedy="use the policy itself, which takes states",
            )
        self._tensor = tensor
        return self._policy._at_tensor(
            kind, tensor, legal, self.player_id, self._memory
        )
