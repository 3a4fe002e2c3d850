"""Whisper's encoder (Radford et al., 2022): its log-mel input and its transformer layers."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hmmkit.frontend.cepstra import warped
from hmmkit.frontend.encoder._activations import gelu, layer_norm, softmax

RATE = 16000
WINDOW, HOP = 400, 160  # samples of the spectrogram
STRIDE = 2 * HOP  # samples between the encoder's frames
_DYNAMIC_RANGE = 8.0  # powers of ten below the spectrogram's peak


def log_mel(samples: np.ndarray, bands: int, warp: float = 1.0) -> np.ndarray:
    """Whisper's input [len(samples) // HOP, bands] for samples at `RATE`. `warp` scales the frequencies."""
    padded = np.pad(samples, WINDOW // 2, mode="reflect")
    frames = np.lib.stride_tricks.sliding_window_view(padded, WINDOW)[::HOP][: len(samples) // HOP]
    spectrum = np.fft.rfft(frames * np.hanning(WINDOW + 1)[:-1].astype(np.float32))
    logs = np.log10(np.maximum((spectrum.real**2 + spectrum.imag**2) @ _mel_filters(bands, warp), 1e-10))
    return (np.maximum(logs, logs.max() - _DYNAMIC_RANGE) + 4) / 4


@lru_cache(maxsize=32)
def _mel_filters(bands: int, warp: float) -> np.ndarray:
    """Triangles of equal area [K, bands] on Slaney's scale: linear to 1 kHz, and logarithmic above."""
    step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(RATE / 2 / 1000) / step, bands + 2)
    corners = np.where(mels < 15, mels * 200 / 3, 1000 * np.exp(step * (mels - 15)))
    hertz = warped(np.linspace(0, RATE / 2, WINDOW // 2 + 1), 0, RATE / 2, warp)[:, None]
    low, centre, high = corners[:-2], corners[1:-1], corners[2:]
    triangles = np.minimum((hertz - low) / (centre - low), (high - hertz) / (high - centre))
    return (np.maximum(triangles, 0) * 2 / (high - low)).astype(np.float32)


def tensor_shapes(
    bands: int, width: int, hidden: int, layers: int, positions: int
) -> dict[str, tuple[int, ...]]:
    """The tensors of an encoder of these sizes, by their names in the transformers library."""
    weights: dict[str, tuple[int, ...]] = {"conv1": (width, bands, 3), "conv2": (width, width, 3)}
    for layer in range(layers):
        own = {f"self_attn.{name}_proj": (width, width) for name in ("q", "k", "v", "out")}
        norms = dict.fromkeys(("self_attn_layer_norm", "final_layer_norm"), (width,))
        feed_forward = {"fc1": (hidden, width), "fc2": (width, hidden)}
        weights |= {
            f"layers.{layer}.{name}": shape for name, shape in {**own, **norms, **feed_forward}.items()
        }
    biases = {f"{name}.bias": shape[:1] for name, shape in weights.items() if not name.endswith("k_proj")}
    positional = {"embed_positions.weight": (positions, width)}
    return {f"{name}.weight": shape for name, shape in weights.items()} | biases | positional


@dataclass(frozen=True, eq=False)
class Whisper:
    """An encoder's float32 tensors, named as in `tensor_shapes`."""

    tensors: Mapping[str, np.ndarray]
    heads: int
    layers: int

    @property
    def bands(self) -> int:
        return self.tensors["conv1.weight"].shape[1]

    @property
    def width(self) -> int:
        return len(self.tensors["conv1.weight"])

    @property
    def positions(self) -> int:
        """The most frames that it takes at once."""
        return len(self.tensors["embed_positions.weight"])

    def encode(self, spectrogram: np.ndarray, layers: int) -> np.ndarray:
        """The output [ceil(T / 2), width] of the first `layers` layers for an unpadded input [T, bands]."""
        hidden = self._convolved(self._convolved(spectrogram, "conv1", stride=1), "conv2", stride=2)
        hidden += self.tensors["embed_positions.weight"][: len(hidden)]
        for layer in range(layers):
            self._attend(hidden, f"layers.{layer}.self_attn")
            self._feed_forward(hidden, f"layers.{layer}")
        return hidden

    def _convolved(self, rows: np.ndarray, name: str, *, stride: int) -> np.ndarray:
        """A convolution over three frames as one matrix product, then GELU."""
        padded = np.pad(rows, ((1, 1), (0, 0)))
        triples = np.hstack([padded[:-2:stride], padded[1:-1:stride], padded[2::stride]], dtype=np.float32)
        outputs = triples @ self._kernels[name].T
        gelu(outputs, self.tensors[f"{name}.bias"])
        return outputs

    @cached_property
    def _kernels(self) -> dict[str, np.ndarray]:
        """The convolutions' weights as matrices [outputs, 3 × inputs]."""
        weights = {name: self.tensors[f"{name}.weight"] for name in ("conv1", "conv2")}
        return {name: each.transpose(0, 2, 1).reshape(len(each), -1) for name, each in weights.items()}

    def _attend(self, hidden: np.ndarray, name: str) -> None:
        normalised, size = self._normalised(hidden, f"{name}_layer_norm"), self.width // self.heads
        queries, keys, values = (self._linear(normalised, f"{name}.{part}_proj") for part in "qkv")
        queries *= np.float32(size**-0.5)
        for first in range(0, self.width, size):
            head = np.s_[:, first : first + size]
            weights = queries[head] @ keys[head].T
            softmax(weights)
            np.matmul(weights, values[head], out=normalised[head])
        hidden += self._linear(normalised, f"{name}.out_proj")

    def _feed_forward(self, hidden: np.ndarray, name: str) -> None:
        inner = self._normalised(hidden, f"{name}.final_layer_norm") @ self.tensors[f"{name}.fc1.weight"].T
        gelu(inner, self.tensors[f"{name}.fc1.bias"])
        hidden += self._linear(inner, f"{name}.fc2")

    def _linear(self, rows: np.ndarray, name: str) -> np.ndarray:
        outputs = rows @ self.tensors[f"{name}.weight"].T
        if (bias := self.tensors.get(f"{name}.bias")) is not None:
            outputs += bias
        return outputs

    def _normalised(self, rows: np.ndarray, name: str) -> np.ndarray:
        return layer_norm(rows, self.tensors[f"{name}.weight"], self.tensors[f"{name}.bias"])
