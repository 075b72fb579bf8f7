"""All of a network's features, one after another."""

import torch
from torch import Tensor, nn

from open_spiel_localomd._features.base import Feature, FeatureLayer, Seen
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._neural import feature_record
from open_spiel_localomd._neural.feature_record import Features


class Encoding(nn.Module):
    """With no features, the layers read the tensor itself."""

    def __init__(self, form: TensorForm, features: Features) -> None:
        super().__init__()
        self.size = form.size
        self._actions = form.actions
        self._parts: dict[str, Feature] = {}
        for name in sorted(features):
            try:
                part = feature_record.part(name)(form, self.size, **features[name])
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"The feature {name} does not fit the game: {error}. Mend its "
                    "settings, or give its name alone to have them found."
                ) from None
            self._parts[name] = part
            self.add_module(name, part)
            self.size = part.size
        self.shape = form.shape if self.size == form.size else (self.size,)

    def sparse(self, seen: Seen, seats: int) -> Seen:
        for part in self._parts.values():
            seen = part.sparse(seen, seats)
        return seen

    def dense(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The inputs, and the layers' name for each of the game's actions."""
        names = torch.arange(self._actions, device=inputs.device)
        names = names.expand(inputs.shape[0], -1)
        for part in self._parts.values():
            inputs, names = part.dense(inputs, names)
        return inputs, names

    def layers(self, width: int) -> dict[str, FeatureLayer]:
        made = {n: part.layer(self.size, width) for n, part in self._parts.items()}
        return {name: layer for name, layer in made.items() if layer is not None}
