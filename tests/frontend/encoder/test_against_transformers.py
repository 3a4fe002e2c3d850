"""Our encoder against the transformers library's. `.ci/run` installs that, and asks for the real weights.

`transformers-output.npy` is the library's output for the small random encoder. Run this file to write it.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import hmmkit
from hmmkit.frontend.encoder.weights import hub_folder, read_weights
from hmmkit.frontend.encoder.whisper import log_mel
from tests.tiny_whisper import chirp, write_encoder

STORED = Path(__file__).with_name("transformers-output.npy")
real_weights = pytest.mark.skipif(
    not os.environ.get("HMMKIT_REAL_WEIGHTS"), reason="downloads Whisper: set HMMKIT_REAL_WEIGHTS=1"
)


def ours(folder, samples, layers):
    whisper = read_weights(folder).whisper
    return np.stack([whisper.encode(log_mel(samples, whisper.bands), layer) for layer in layers])


def theirs(folder, samples, layers):
    """The library's own spectrogram and forward pass, with its positions cut to the unpadded input."""
    import torch
    import transformers

    extractor = transformers.WhisperFeatureExtractor()
    inputs = extractor(samples, sampling_rate=16000, padding="longest", return_tensors="pt").input_features
    encoder = transformers.WhisperModel.from_pretrained(folder).encoder.eval()
    frames = encoder.config.max_source_positions = inputs.shape[-1] // 2
    encoder.embed_positions = torch.nn.Embedding.from_pretrained(encoder.embed_positions.weight[:frames])
    with torch.no_grad():
        hidden = encoder(inputs, output_hidden_states=True).hidden_states
    return np.stack([hidden[layer][0].numpy() for layer in layers])


def test_a_random_encoder_gives_the_stored_output(tmp_path):
    assert np.abs(ours(write_encoder(tmp_path), chirp(0.74), (1, 2)) - np.load(STORED)).max() < 1e-3


def test_the_stored_output_is_the_library_s(tmp_path):
    pytest.importorskip("transformers")
    assert np.abs(theirs(write_encoder(tmp_path), chirp(0.74), (1, 2)) - np.load(STORED)).max() < 1e-4


@real_weights
@pytest.mark.parametrize(("size", "layer"), [("tiny", 3), ("base", 4), ("small", 8)])
def test_real_weights(data, size, layer):
    files = sorted((data / "commands/dev").glob("*.flac"))[:5]
    samples = np.concatenate([hmmkit.read_audio(file)[0] for file in files])
    samples = samples[: len(samples) // 320 * 320]
    assert hmmkit.load_front_end(f"whisper-{size}").layer == layer
    folder = hub_folder(f"openai/whisper-{size}", None)
    # Compared as the front end gives them, layer-normalised. A few raw values are in the hundreds, where the
    # library's own float32 rounding is 0.01.
    found, expected = (stats.zscore(each(folder, samples, [layer]), axis=-1) for each in (ours, theirs))
    assert np.abs(found - expected).max() < 1e-3


@real_weights
def test_five_recordings_a_word_serve_other_voices(data):
    table = data / "commands/corpus.tsv"
    train = hmmkit.load_utterances(table, where=["part=train", "number=1,2,3,4,5"])
    model = hmmkit.train(train, encoder="whisper-base")
    dev = hmmkit.load_features(table, model=model, where=["part=dev", "known=yes"])
    assert hmmkit.score_labels(dev.utterances, hmmkit.decode(model, dev)).wer < 5
    others = hmmkit.load_features(table, model=model, where=["part=dev", "known=no"])
    kept, accepted = (
        np.mean(
            [bool(t.words) for t in hmmkit.decode(model, each, hmmkit.Decoding(reject="auto")).transcripts]
        )
        for each in (dev, others)
    )
    assert kept > 0.94 and accepted < 0.25


@real_weights
def test_a_wake_word_is_found_in_a_stream_of_other_voices(data):
    table = data / "wake-words/corpus.tsv"
    train = hmmkit.load_utterances(table, where=["part=train", "text=computer", "number=1,2,3,4,5"])
    spotter = hmmkit.Spotter(hmmkit.train(train, encoder="whisper-base"))
    dev = hmmkit.load_utterances(table, where=["part=dev"])[::5]
    clips = [hmmkit.read_audio(utterance.audio)[0] for utterance in dev]
    ends = np.cumsum([len(clip) / 16000 for clip in clips])
    found = [np.searchsorted(ends, keyword.start) for keyword in spotter.listen(clips)]
    assert found == [at for at, utterance in enumerate(dev) if utterance.text == "computer"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        np.save(STORED, theirs(write_encoder(Path(scratch)), chirp(0.74), (1, 2)))
