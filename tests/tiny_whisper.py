"""A small Whisper encoder with random weights, saved as the transformers library saves one."""

import json

import numpy as np
from safetensors.numpy import save_file

from hmmkit.frontend.encoder.whisper import tensor_shapes

CONFIG = {
    "model_type": "whisper",
    "num_mel_bins": 80,
    "d_model": 32,
    "encoder_ffn_dim": 64,
    "encoder_layers": 3,
    "encoder_attention_heads": 4,
    "decoder_attention_heads": 4,
    "max_source_positions": 250,
}


def random_tensors(seed=0):
    rng = np.random.RandomState(seed)  # its stream is frozen, and a stored output depends on it
    tensors = {}
    for name, shape in sorted(tensor_shapes(80, 32, 64, 3, 250).items()):
        spread = 0.1 if len(shape) == 1 or "positions" in name else np.prod(shape[1:]) ** -0.5
        tensors[name] = (name.endswith("norm.weight") + spread * rng.standard_normal(shape)).astype("f4")
    return tensors


def write_encoder(folder, seed=0, prefix="model.encoder.", dtype=np.float32, sharded=False):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.json").write_text(json.dumps(CONFIG))
    tensors = {prefix + name: tensor.astype(dtype) for name, tensor in random_tensors(seed).items()}
    if not sharded:
        save_file(tensors, folder / "model.safetensors")
        return folder
    names, decoder = list(tensors), {"model.decoder.layer_norm.bias": np.zeros(32, dtype)}
    shards, weight_map = [{name: tensors[name] for name in names[half::2]} for half in (0, 1)], {}
    for number, shard in enumerate([*shards, decoder], 1):
        save_file(shard, folder / (file := f"model-{number:05}-of-00003.safetensors"))
        weight_map |= dict.fromkeys(shard, file)
    (folder / "model.safetensors.index.json").write_text(json.dumps({"weight_map": weight_map}))
    return folder


def forget_folders(monkeypatch, cache=None):
    """As in a new process, which with a new `cache` is on a new machine."""
    monkeypatch.setattr("hmmkit.data.encoder_folders._seen", {})
    monkeypatch.setattr("hmmkit.frontend.encoder.weights._found", {})
    if cache:
        monkeypatch.setenv("HMMKIT_CACHE", str(cache))


def chirp(seconds=0.75):
    """A rising tone over a quieter steady one, at 16 kHz."""
    times = np.arange(round(16000 * seconds)) / 16000
    rising = 0.3 * np.sin(2 * np.pi * (200 + 3000 / seconds * times) * times)
    return (rising + 0.01 * np.sin(2 * np.pi * 700 * times)).astype(np.float32)
