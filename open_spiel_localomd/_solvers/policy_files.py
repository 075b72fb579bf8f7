"""Opens a policy file of either kind."""

import io
from typing import Any

import pyspiel

from open_spiel_localomd._neural.policy import _from_archive
from open_spiel_localomd._policies.abstraction import Abstraction
from open_spiel_localomd._policies.table_policy import _from_json
from open_spiel_localomd._storage.files import FilePath, expanded


def load_policy(
    path: FilePath,
    game: pyspiel.Game | None = None,
    *,
    abstraction: Abstraction = None,
    network: Any = None,
    device: str = "cpu",
) -> Any:
    """Reads a `TablePolicy` or a `NetworkPolicy` that its `save` has written.

    Pass `game` where it cannot be rebuilt from its name; it is checked against the
    file. Pass your own `network` again, and an `abstraction` function if the game is
    too big to walk. The result also serves as a table's `initial_policy` or `sampling`.

    >>> import tempfile, pyspiel
    >>> from open_spiel_localomd import balanced_policy
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     balanced_policy(pyspiel.load_game("kuhn_poker")).save(f"{folder}/p.json")
    ...     print(load_policy(f"{folder}/p.json").game)
    kuhn_poker()
    """
    return from_bytes(
        expanded(path).read_bytes(), path, game, abstraction, network, device
    )


def from_bytes(
    data: bytes,
    path: object,
    game: pyspiel.Game | None,
    abstraction: Abstraction = None,
    network: Any = None,
    device: str = "cpu",
) -> Any:
    if data.startswith(b"PK"):
        return _from_archive(io.BytesIO(data), game, path, network, device, len(data))
    return _from_json(data, game, path, None, abstraction, len(data))
