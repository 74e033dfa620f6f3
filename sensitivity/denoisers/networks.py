"""A PyTorch network as a denoiser. PyTorch is imported only when one is called."""

import dataclasses
import inspect
import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from sensitivity.denoisers.interface import Denoiser
from sensitivity.denoisers.network_range import network_range
from sensitivity.errors import InputError, choose, describe
from sensitivity.noise import NoiseLevel

Network: TypeAlias = Any
"""A `torch.nn.Module`. PyTorch is no dependency, so its own type cannot be named here."""

_MULTIPLES = (8, 16, 32, 64)  # of the sides; a network with more halvings needs a larger one


def is_network(value: object) -> bool:
    """Tell a PyTorch module, without importing PyTorch."""
    return any(
        kind.__module__.startswith("torch.nn") and kind.__name__ == "Module"
        for kind in type(value).__mro__
    )


def check_is_no_bare_network(function: Network, params: Mapping[str, object]) -> None:
    """Refuse a network that takes tensors. One whose `forward` takes our arrays is a denoiser."""
    if not is_network(function):
        return
    try:
        function(np.full((64, 64), 100.0), NoiseLevel(100, 0, 1, 255), **params)
    except Exception:  # it fails in whatever way its first layer does
        raise InputError(
            "this is a PyTorch network, which takes tensors; give "
            'sensitivity.torch_denoiser(model, takes="map"), or takes="sigma" or "nothing"'
        ) from None


@contextmanager
def _evaluating(model: Network) -> Iterator[None]:
    """Switch dropout and batch statistics off, and leave the model as it was."""
    import torch

    training = [part for part in model.modules() if getattr(part, "training", False)]
    try:
        for part in training:
            part.training = False
        with torch.no_grad():
            yield
    finally:
        for part in training:
            part.training = True


def _unwrapped(model: Network) -> Network:
    """Give the network inside one that is compiled, or spread over devices.

    `torch.compile` keeps it under a private name, which a test holds.
    """
    if type(model).__module__.startswith("torch"):
        for name in ("_orig_mod", "module"):
            if hasattr(model, name):
                return _unwrapped(getattr(model, name))
    return model


def _input_count(model: Network) -> int:
    """Give the number of inputs that a network cannot do without."""
    forward = _unwrapped(model).forward
    schema = getattr(forward, "schema", None)
    if schema:  # it is traced or scripted, and its first argument is the module itself
        return sum(not each.has_default_value() for each in schema.arguments) - 1
    parameters = inspect.signature(forward).parameters.values()
    positional = [each for each in parameters if each.kind < each.VAR_POSITIONAL]
    return sum(each.default is each.empty for each in positional)


class TorchDenoiser:
    """The callable that `torch_denoiser` gives: it stabilises, scales, pads and calls the model."""

    takes_peak = True

    def __init__(self, model: Network, takes: str) -> None:
        self.model = model
        self.takes = takes
        self.__name__ = getattr(model, "original_name", type(model).__name__)
        self.ignores_level = takes == "nothing"

    def __repr__(self) -> str:
        return f'torch_denoiser({self.__name__}, takes="{self.takes}")'

    def __call__(
        self, noisy: np.ndarray, noise: NoiseLevel | None, peak: float | None = None
    ) -> np.ndarray:
        if noise and peak is None:
            peak = noise.peak
        if peak is None:
            raise InputError("the network needs the white level; give peak=, such as peak=255")
        if self.ignores_level:
            return self._in_range(np.asarray(noisy, float), peak, 0.0)
        if noise is None:
            raise InputError(f'a network that takes "{self.takes}" must be told the noise')
        stabilised = Denoiser(self._additive, stabilize=True, takes_colour=True)
        return stabilised(np.asarray(noisy), dataclasses.replace(noise, peak=peak))

    def _additive(self, noisy: np.ndarray, noise: NoiseLevel) -> np.ndarray:
        return self._in_range(noisy, noise.peak, noise.sigma)

    def _in_range(self, noisy: np.ndarray, peak: float, sigma: float) -> np.ndarray:
        """Denoise an image with additive noise, on the scale that the network knows."""
        used = network_range(noisy, peak, sigma)
        planes = np.moveaxis(np.atleast_3d(used.forward(noisy)), 2, 0)
        with _evaluating(self.model):
            result = self._in_any_layout(planes, sigma / used.width)
        return used.inverse(np.moveaxis(result, 0, 2).reshape(noisy.shape), noisy)

    def _in_any_layout(self, planes: np.ndarray, sigma: float) -> np.ndarray:
        """Try larger paddings, and then colours as a batch of grey images, until one fits."""
        batches = [planes[None]]
        if len(planes) > 1:
            batches.append(planes[:, None])
        first_error = None
        # A second argument with a default may be meant for the map, or for anything else.
        is_one_input = self.takes == "map" and _input_count(self.model) < 2
        ways = [False, True] if is_one_input else [True]
        for is_map_apart, batch, multiple in itertools.product(ways, batches, _MULTIPLES):
            try:
                return self._padded(batch, sigma, multiple, is_map_apart).reshape(planes.shape)
            except (RuntimeError, TypeError, ValueError) as error:
                if "memory" in str(error) or isinstance(error, InputError):
                    raise
                first_error = first_error or describe(error)
        raise InputError(
            f"the network fails on {'a grey' if len(planes) == 1 else 'a colour'} image with "
            f'takes="{self.takes}" ({first_error}); check takes, and the study\'s channels'
        )

    def _padded(
        self, batch: np.ndarray, sigma: float, multiple: int, is_map_apart: bool
    ) -> np.ndarray:
        """Call the model once, on a batch whose sides are padded to a `multiple`."""
        import torch

        height, width = batch.shape[2:]
        padding = [(0, 0), (0, 0), (0, -height % multiple), (0, -width % multiple)]
        # The input takes the device and the type of the model's first floating-point tensor.
        tensors = (*self.model.parameters(), *self.model.buffers(), torch.zeros(()))
        like = next(tensor for tensor in tensors if tensor.is_floating_point())
        image = torch.from_numpy(np.pad(batch, padding, "symmetric")).to(like.device, like.dtype)
        inputs = [image]
        if self.takes == "sigma":
            inputs.append(torch.full_like(image[:, :1, :1, :1], sigma))
        if self.takes == "map":
            inputs.append(torch.full_like(image[:, :1], sigma))
            if not is_map_apart:
                inputs = [torch.cat(inputs, dim=1)]
        output = self.model(*inputs)
        if not isinstance(output, torch.Tensor):
            raise InputError(
                f"the network returned a {type(output).__name__}; wrap it in a module that "
                "returns the denoised tensor alone"
            )
        if output.shape != image.shape:
            raise ValueError(f"it returned shape {tuple(output.shape)} for {tuple(image.shape)}")
        return output[..., :height, :width].cpu().double().numpy()


def torch_denoiser(model: Network, takes: str = "map") -> TorchDenoiser:
    """Make a PyTorch network a denoiser, for a study, `denoise` or `tune`.

    The image is scaled to 0…1 by the range that it uses, padded to a multiple of 8 (or of up to
    64, if the network needs that), and sent to the model's device in the model's type. The model
    runs in evaluation mode, and is left as it was. Noise that follows the signal is made additive
    first. A network for grey images gets each colour in turn.

    Parameters
    ----------
    model : torch.nn.Module
        It takes a tensor of (batch, colours, height, width), and returns the denoised one.
    takes : {"map", "sigma", "nothing"}, optional
        What it is told of the noise, on the scale of 0…1. ``"map"``: a plane that holds σ, as a
        last channel, or as a second argument if `forward` has one. ``"sigma"``: a second argument
        of shape (batch, 1, 1, 1). ``"nothing"``: it is blind.

    Returns
    -------
    callable
        A ``function(noisy, noise)``, named after the model's class.

    Examples
    --------
    >>> import torch
    >>> torch_denoiser(torch.nn.Conv2d(2, 1, 3, padding=1), takes="map")
    torch_denoiser(Conv2d, takes="map")
    """
    if not is_network(model):
        raise InputError(
            f"model is a {type(model).__name__}; give a torch.nn.Module, with its weights loaded"
        )
    return TorchDenoiser(model, choose(str(takes), ("map", "sigma", "nothing"), "value of takes"))
