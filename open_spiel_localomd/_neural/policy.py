"""The policy that `DeepLocalOMDSolver` and its files give."""

import contextlib
import copy
import functools
import io
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
import pyspiel
from open_spiel.python import rl_agent

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.drivers.lockstep import Decisions, Lockstep
from open_spiel_localomd._game.flat.tree import Allowance, tree_if_small, tree_of
from open_spiel_localomd._game.inspection import traits
from open_spiel_localomd._game.inspection.tensors import form_of
from open_spiel_localomd._game.loading import identity, pickling
from open_spiel_localomd._neural import given_batch, policy_file
from open_spiel_localomd._neural.feature_record import Features
from open_spiel_localomd._play import recurrence
from open_spiel_localomd._play.distributions import MOST_SHARPNESS, Finish
from open_spiel_localomd._play.loop import Respond
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.base import BasePolicy
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows
from open_spiel_localomd._storage import files

_AT_ONCE = 2**20  # The inputs or outputs in one pass through the network.


class _Question(NamedTuple):
    """A decision, as the policy is told of it."""

    tensor: Sequence[float]
    legal: list[int]
    player: int
    memory: recurrence.Memory | None  # For a recurrent policy.


class NetworkPolicy(BasePolicy):
    """An OpenSpiel policy that a network computes from the mover's tensor.

    Get one from `DeepLocalOMDSolver` or `load_policy`; the constructor is private. It
    has `TablePolicy`'s methods. Those that list information states or take one as a
    string need a game that is small enough to walk. A solver's policy is a live view,
    and a copy of it is a snapshot.
    """

    def __init__(
        self,
        game: pyspiel.Game,
        actor: Any,
        finish: Finish,
        allowance: Allowance = Allowance(),  # noqa: B008
        lock: Any = None,
        learner: Any = None,
    ) -> None:
        """`lock` and `learner` are those of a solver that trains the actor."""
        super().__init__(game)
        self._actor = actor
        self._finish = finish
        self._form = actor.form
        self._allowance = allowance
        self._lock = lock or contextlib.nullcontext()
        self._learner = learner
        self._tables: dict[int, TablePolicy] = {}  # The latest, by the rounds.

    @property
    def tensor(self) -> str:
        """The tensor that it reads: "information_state" or "observation"."""
        return self._form.kind

    @property
    def features(self) -> Features:
        """What the network is told beyond that tensor. It is a copy, to edit."""
        return copy.deepcopy(self._actor.told)

    def sharpened(self, power: float = 8) -> "NetworkPolicy":
        """A policy for play, whose probabilities are these raised to that power.

        It wins more from fixed opponents, and is easier to exploit where bluffs matter.
        """
        most = MOST_SHARPNESS / max(self._finish.sharpness, self._finish.power, 1)
        power = self._finish.power * checks.up_to("power", power, most)
        finish = self._finish._replace(power=power)
        return NetworkPolicy(
            self.game, self._actor, finish, self._allowance, self._lock, self._learner
        )

    def _needs_past(self) -> bool:
        return self._form.is_recurrent

    @functools.cached_property
    def _can_replay(self) -> bool:
        return not traits.of(self.game).has_own_randomness

    def _probabilities(self, seen: SparseRows, players: Array, legal: Ragged) -> Array:
        """One for each legal action of each decision. Every question ends here."""
        from open_spiel_localomd._neural import torch_state

        modes = torch_state.usual_modes(self._actor.device)
        with self._lock, modes, torch_state.on_threads(1):
            logits = self._actor.logits(seen, players, legal)
        return self._finish.probabilities(logits, legal)

    def _responder(self, game: pyspiel.Game) -> Respond | None:
        def respond(games: Lockstep, found: Decisions) -> Array:
            seen = games.tensors(found.slots, self._form._replace(seats=1))
            return self._probabilities(seen, found.players, found.legal)

        if self._form.of_game == form_of(game, self.tensor):
            return respond
        if self._needs_past():
            raise ValueError(
                f"A recurrent policy is for {self.game}, whose tensors or actions are "
                f"not those of {game}: pass a policy for this game."
            )
        return None

    def batch_probabilities(self, tensors: Any, legal: Any, players: Any) -> Array:
        """The probabilities [n, actions] at n decisions, and 0 at illegal actions.

        Args:
            tensors: The movers' tensors [n, size] of the kind `self.tensor`, as the
                game gives them.
            legal: Which actions are legal, [n, actions].
            players: The movers, [n].
        """
        if self._needs_past():
            raise recurrence.unknown_past(
                "batch_probabilities has only the present",
                remedy="use action_probabilities(state)",
            )
        checked = functools.partial(given_batch.checked, self.game, self._form.of_game)
        tensors, legal, players = checked(tensors, legal, players)
        result = np.zeros(legal.shape)
        step = max(_AT_ONCE // max(self._form.size, self._form.actions, 512), 1)
        for start in range(0, len(legal), step):
            rows = slice(start, start + step)
            result[rows][legal[rows]] = self._probabilities(
                SparseRows.from_dense(tensors[rows]),
                players[rows],
                Ragged.from_mask(legal[rows]),
            )
        return result

    def _question(self, state: pyspiel.State) -> _Question:
        player = state.current_player()
        return _Question(
            tensor=self._form.read(state, player),
            legal=state.legal_actions(),
            player=player,
            memory=self._memory_at(state) if self._needs_past() else None,
        )

    def _memory_at(self, state: pyspiel.State) -> recurrence.Memory:
        if not self._can_replay:
            raise recurrence.unknown_past(
                f"{kinds.name_of(self.game)} draws its own randomness, so no history "
                "brings that past back",
                remedy="play it by bot(), agent() or head_to_head",
            )
        return recurrence.Memory.at(state, self._form)

    def _answers(self, questions: Sequence[_Question]) -> list[list[float]]:
        """For each question, the probabilities of its legal actions."""
        legal = Ragged.from_lists([each.legal for each in questions])
        # A state of another game may have more actions, which is then an error.
        columns = max(self._form.actions, 1 + legal.ids.max())
        tensors, _, players = given_batch.checked(
            self.game,
            self._form.of_game,
            tensors=[each.tensor for each in questions],
            legal=legal.scatter(np.ones(len(legal.ids), bool), columns),
            players=[each.player for each in questions],
        )
        remembered = [q.memory.inputs(q.tensor) for q in questions if q.memory]
        if remembered:
            inputs = SparseRows.stacked(remembered)
        else:
            inputs = SparseRows.from_dense(tensors)
        answers = self._probabilities(inputs, players, legal)
        return [each.tolist() for each in np.split(answers, legal.offsets[1:-1])]

    def _at_states(self, states: Iterable[pyspiel.State]) -> Iterator[list[float]]:
        form = self._form
        questions = map(self._question, states)  # A state may change once it is passed.
        at_once = max(_AT_ONCE // 4 // (form.size + form.actions), 1)
        while some := list(itertools.islice(questions, at_once)):
            yield from self._answers(some)

    def _at_state(self, state: pyspiel.State, player: int) -> dict[int, float]:
        (probabilities,) = self._at_states([state])
        return dict(zip(state.legal_actions(), probabilities, strict=True))

    def _at_tensor(
        self,
        kind: str,
        tensor: Sequence[float],
        legal: list[int],
        player: int,
        memory: recurrence.Memory | None = None,
    ) -> dict[int, float]:
        if kind != self.tensor:
            raise ValueError(
                f"The policy reads the {self.tensor} tensor, and the environment gives "
                f"the {kind} one: make it with include_full_state=True, or with "
                f"observation_type=rl_environment.ObservationType.{self.tensor.upper()}."
            )
        question = _Question(tensor=tensor, legal=legal, player=player, memory=memory)
        (answer,) = self._answers([question])
        return dict(zip(legal, answer, strict=True))

    def bot(self, player: int, seed: int | None = None) -> pyspiel.Bot:
        if self._needs_past() and not self._can_replay:
            seed = checks.seed("seed", seed)
            return recurrence.RememberingBot(self, self._player(player), seed)
        return super().bot(player, seed)

    def agent(self, player: int, seed: int | None = None) -> rl_agent.AbstractAgent:
        if self._needs_past():
            seed = checks.seed("seed", seed)
            return recurrence.RememberingAgent(self, self._player(player), seed)
        return super().agent(player, seed)

    def _check_listable(self) -> None:
        tree = tree_if_small(self.game, self._allowance)
        if tree is None:
            named = traits.of(self.game).has_information_states
            raise ValueError(
                f"The game {'cannot be walked to list its' if named else 'has no'} "
                "information states: ask the policy itself about states, as "
                "policy.bot(player) does, and keep it with save(path)."
            )
        if self._needs_past() and tree.infosets.forgets:
            raise recurrence.unknown_past(
                "the game's information states forget it",
                remedy="use action_probabilities(state)",
            )

    def _as_table(self) -> TablePolicy:
        self._check_listable()
        tree = tree_of(self.game, self._allowance)
        with self._lock:
            rounds = self._learner.rounds if self._learner else 0
            if rounds not in self._tables:
                rows = reading.rows_on(self.game, tree, self, "It")
                self._tables = {rounds: TablePolicy._on_tree(self.game, tree, rows)}
            return self._tables[rounds]

    def _at_string(self, key: str, player_id: int | None) -> dict[int, float]:
        return self._as_table()._at_string(key, player_id)

    def to_pyspiel(self, player: int | None = None) -> pyspiel.Policy:
        """A table of every information state, as `TablePolicy.to_pyspiel` gives."""
        return self._as_table().to_pyspiel(player)

    def to_dict(self, by_player: bool = False) -> dict[Any, Any]:
        """A table of every information state, as `TablePolicy.to_dict` gives."""
        return self._as_table().to_dict(by_player)

    def to_torch(self) -> Any:
        """A snapshot as a `torch.nn.Module` on the CPU, which `torch.export` takes.

        It computes `batch_probabilities` from the same three arguments, as PyTorch
        tensors. It does not check them. A recurrent policy's also takes the players'
        previous actions and states, and returns the new states too.
        """
        from open_spiel_localomd._neural import export, torch_state

        with self._lock, torch_state.usual_modes(), torch_state.seeded(0):
            if self._needs_past():
                return export.RecurrentPolicyModule(self._actor, self._finish)
            return export.PolicyModule(self._actor, self._finish)

    def save_csv(self, path: files.FilePath) -> None:
        """Writes a row for each action, with its name, to read in a spreadsheet."""
        self._as_table().save_csv(path)

    def _needs_code(self) -> bool:
        return self._actor.factory is not None

    @functools.cached_property
    def _description(self) -> dict[str, Any]:
        return identity.describe(self.game)

    def _write(self, file: IO[bytes]) -> None:
        with self._lock:
            policy_file.write(file, self._description, self._actor, self._finish)

    def _as_file(self) -> bytes:
        file = io.BytesIO()
        self._write(file)
        return file.getvalue()

    def save(self, path: files.FilePath) -> None:
        """Writes the network's weights, for `load_policy`."""
        with files.replacing(path) as file:
            self._write(file)

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> "NetworkPolicy":
        from open_spiel_localomd._neural import torch_state

        with self._lock, torch_state.usual_modes():
            actor = copy.deepcopy(self._actor)
        copied = NetworkPolicy(self.game, actor, self._finish, self._allowance)
        copied._origin = copy.copy(self._origin)
        return copied

    __copy__ = __deepcopy__

    def __reduce__(self) -> tuple[Any, ...]:
        game = pickling.for_pickle(self.game, self._description)
        file = io.BytesIO(self._as_file())
        return _from_archive, (file, game, "the pickled policy", self._actor.factory)


# Users' pickles name this function: keep it importable here.
def _from_archive(
    file: IO[bytes],
    game: pyspiel.Game | None,
    path: object,
    network: Any = None,
    device: str = "cpu",
    size: float = math.inf,
) -> NetworkPolicy:
    return NetworkPolicy(*policy_file.read(file, game, path, network, device, size))
