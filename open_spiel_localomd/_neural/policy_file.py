"""A network's policy file (docs/saved-file-formats.md), there and back."""

from typing import IO, Any

import pyspiel

from open_spiel_localomd import _neural
from open_spiel_localomd._legacy import old_games
from open_spiel_localomd._legacy.archives.upgrade import upgrade
from open_spiel_localomd._neural import stored_weights
from open_spiel_localomd._play.distributions import Finish
from open_spiel_localomd._storage import archive, files
from open_spiel_localomd._storage.checkpoint import CODE

VERSION = 5


def write(file: IO[bytes], game: dict[str, Any], actor: Any, finish: Finish) -> None:
    """`game` is its description."""
    header = {
        "format": "open_spiel_localomd.network_policy",
        "version": VERSION,
        "game": game,
        "tensor": stored_weights.described(actor.form),
        "features": actor.told,
        "width": actor.width,
        "finish": finish,
        "network": actor.factory and CODE,
    }
    archive.write(file, header, stored_weights.members(stored_weights.arrays_of(actor)))


def read(
    file: IO[bytes],
    game: pyspiel.Game | None,
    path: object,
    network: Any,
    device: str,
    size: float,
) -> tuple[pyspiel.Game, Any, Finish]:
    """The game, the actor and its finish. `size` is that of `identity.resolve`."""
    file.seek(0)
    reader = archive.Reader(file, path)
    header = reader.header
    files.check_header(header, "network_policy", VERSION, path)
    _neural.require_torch(f"The network in {path}")
    from open_spiel_localomd._neural import networks, torch_state

    if (header.get("network") == CODE) != (network is not None):
        raise ValueError(
            f"{path} was trained with the default network: leave out network=."
            if network is not None
            else f"{path} was trained with your own network, which is code and is not "
            "stored: pass it again, as load_policy(path, network=...)."
        )
    upgrade(reader)
    arrays = stored_weights.read_arrays(reader)
    game = old_games.resolve(header.get("game"), game, path, size)
    form, width, features, finish = stored_weights.read_actor(reader, arrays, game)
    with torch_state.usual_modes(), torch_state.seeded(0):
        actor = networks.Actor(form, width, network, features)
        expected = stored_weights.arrays_of(actor)
        stored_weights.check_forms(reader, arrays, expected, network is not None)
        stored_weights.fill(reader, arrays, actor)
        return game, actor.to(torch_state.checked_device(device)), finish
