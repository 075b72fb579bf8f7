"""The policy that `DeepLocalOMDSolver` and its files give."""

import contextlib
import copy
import functools
import io
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np
import pyspiel

from open_spiel_localomd import _neural
from open_spiel_localomd._game.flat.tree import Allowance, tree_if_small
from open_spiel_localomd._game.inspection import kinds, probes
from open_spiel_localomd._game.loading import identity
from open_spiel_localomd._neural import cluster, masked, sizing, stored_weights
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.base import BasePolicy
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd._policies.tables import Fixed
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._storage import archive, files
from open_spiel_localomd._storage.checkpoint import CODE

VERSION = 1
_AT_ONCE = 2**20  # The inputs or outputs in one pass through the network.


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
        allowance: Allowance = Allowance(),  # noqa: B008
        lock: Any = None,
        learner: Any = None,
    ) -> None:
        """`lock` and `learner` are those of a solver that trains the actor."""
        super().__init__(game)
        self._actor, self._form, self._allowance = actor, actor.form, allowance
        self._lock, self._learner = lock or contextlib.nullcontext(), learner
        self._tables: dict[int, TablePolicy] = {}  # The latest, by the rounds.

    def batch_probabilities(self, tensors: Any, legal: Any, players: Any) -> Array:
        """The probabilities [n, actions] at n decisions, and 0 at illegal actions.

        Args:
            tensors: The movers' tensors [n, size], as the game gives them.
            legal: Which actions are legal, [n, actions].
            players: The movers, [n].
        """
        from open_spiel_localomd._neural.networks import on_threads

        tensors, legal, players = self._checked(tensors, legal, players)
        result = np.empty(legal.shape)
        step = max(_AT_ONCE // max(self._form.size, self._form.actions, 512), 1)
        with self._lock, on_threads(1):
            for rows in (slice(at, at + step) for at in range(0, len(legal), step)):
                result[rows] = self._actor.logits(tensors[rows], players[rows])
        return masked.softmax(result, legal)

    def _checked(self, tensors: Any, legal: Any, players: Any) -> tuple[Array, ...]:
        form, players = self._form, np.asarray(players)
        tensors, legal = np.asarray(tensors, np.float32), np.asarray(legal, bool)
        n = players.size
        shapes = tensors.shape, legal.shape, players.shape
        if shapes[0] not in ((n, form.size), (n, *form.shape)) or (
            shapes[1:] != ((n, form.actions), (n,))
        ):
            raise ValueError(
                f"The policy takes tensors [n, {form.size}], legal [n, {form.actions}] "
                f"and players [n], not {shapes}: ask it about the game that it was "
                f"made for, {kinds.name_of(self.game)}."
            )
        if n and not (
            players.dtype.kind in "iu"
            and 0 <= players.min() <= players.max() < form.players
        ):
            raise ValueError(f"players must be integers among {self.player_ids}.")
        if not legal.any(axis=1).all():
            raise ValueError("Each row of legal must allow at least one action.")
        if not np.isfinite(tensors).all():
            raise ValueError("A tensor holds NaN or an infinity: make it finite.")
        return tensors.reshape(n, form.size), legal, players

    def _at_states(self, states: Iterable[pyspiel.State]) -> Iterator[list[float]]:
        method, form = f"{self._form.kind}_tensor", self._form
        seen = (
            (
                getattr(state, method)(p := state.current_player()),
                state.legal_actions(),
                p,
            )
            for state in states
        )
        while some := list(
            itertools.islice(seen, max(2**18 // (form.size + form.actions), 1))
        ):
            tensors, menus, players = zip(*some, strict=True)
            legal = np.zeros(
                (len(menus), max(form.actions, 1 + max(map(max, menus)))), bool
            )
            for row, menu in zip(legal, menus, strict=True):
                row[menu] = True
            answers = self.batch_probabilities(tensors, legal, players)
            yield from (
                row[menu].tolist() for row, menu in zip(answers, menus, strict=True)
            )

    def _at_state(self, state: pyspiel.State, player: int) -> dict[int, float]:
        return dict(zip(state.legal_actions(), *self._at_states([state]), strict=True))

    def _as_table(self) -> TablePolicy:
        tree = tree_if_small(self.game, self._allowance)
        if tree is None:
            named = probes.has_information_states(self.game)
            raise ValueError(
                f"The game {'cannot be walked to list its' if named else 'has no'} "
                "information states: ask the policy itself about states, as "
                "policy.bot(player) does, and keep it with save(path)."
            )
        with self._lock:
            rounds = self._learner.rounds if self._learner else 0
            if rounds not in self._tables:
                fixed = Fixed(
                    tree.infosets, reading.rows_on(self.game, tree, self, "It")
                )
                table = TablePolicy(
                    self.game, fixed, not tree.pruned, None, self._allowance
                )
                self._tables = {rounds: table}
            return self._tables[rounds]

    def _at_string(self, key: str, player_id: int | None) -> dict[int, float]:
        return self._as_table()._at_string(key, player_id)

    def to_pyspiel(self, player: int | None = None) -> pyspiel.Policy:
        """A table of every information state, as `TablePolicy.to_pyspiel` gives."""
        return self._as_table().to_pyspiel(player)

    def save_csv(self, path: files.FilePath) -> None:
        """Writes a row for each action, with its name, to read in a spreadsheet."""
        cluster.current().write(lambda: self._as_table().save_csv(path))

    def _needs_code(self) -> bool:
        return self._actor.factory is not None

    @functools.cached_property
    def _description(self) -> dict[str, Any]:
        return identity.describe(self.game)

    def _write(self, file: IO[bytes]) -> None:
        header = {
            "format": "open_spiel_localomd.network_policy",
            "version": VERSION,
            "game": self._description,
            "tensor": stored_weights.described(self._form),
            "width": self._actor.width,
            "network": self._actor.factory and CODE,
        }
        with self._lock:
            archive.write(
                file, header, stored_weights.members(self._actor.state_dict())
            )

    def save(self, path: files.FilePath) -> None:
        """Writes the network's weights, for `load_policy`."""

        def write() -> None:
            with files.replacing(path) as file:
                self._write(file)

        cluster.current().write(write)

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> "NetworkPolicy":
        with self._lock:
            return NetworkPolicy(self.game, copy.deepcopy(self._actor), self._allowance)

    __copy__ = __deepcopy__

    def __reduce__(self) -> tuple[Any, ...]:
        identity.check_picklable(self._description)
        self._write(file := io.BytesIO())
        return _from_archive, (file, None, "the pickled policy", self._actor.factory)


# Users' pickles name this function: keep it importable here.
def _from_archive(
    file: IO[bytes],
    game: pyspiel.Game | None,
    path: object,
    network: Any = None,
    device: str = "cpu",
    size: float = math.inf,
) -> NetworkPolicy:
    file.seek(0)
    reader = archive.Reader(file, path)
    files.check_header(header := reader.header, "network_policy", VERSION, path)
    _neural.require_torch(f"The network in {path}")
    from open_spiel_localomd._neural import networks

    if (header.get("network") == CODE) != (network is not None):
        raise ValueError(
            f"{path} was trained with the default network: leave out network=."
            if network is not None
            else f"{path} was trained with your own network, which is code and is not "
            "stored: pass it again, as load_policy(path, network=...)."
        )
    game = identity.resolve(header.get("game"), game, path, size)
    form = sizing.required_form(game)
    stored_weights.check_form(reader, form, header.get("width"), "")
    with networks.seeded(0):
        actor = networks.Actor(form, header["width"], network)
    stored_weights.fill(reader, actor.state_dict(), network is not None)
    return NetworkPolicy(game, actor.to(networks.checked_device(device)))
