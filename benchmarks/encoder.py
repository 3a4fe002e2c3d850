"""The pretrained encoder: its speed beside PyTorch's, and the time and memory of the commands that use it.

It needs the 'encoder' extra. PyTorch is measured if it and transformers are installed.
"""

from collections.abc import Callable, Iterator
from importlib.util import find_spec

import numpy as np
import soundfile
from against_python import cpu_seconds
from measure import data_folder, least
from workload import Workload, ratio

import hmmkit
from hmmkit.frontend.encoder.weights import encoder_of
from hmmkit.frontend.encoder.whisper import RATE, STRIDE, log_mel

NAME = "whisper-base"


def speech(seconds: int) -> np.ndarray:
    files = sorted((data_folder() / "commands/dev").glob("*.flac"))[:30]
    return np.resize(np.concatenate([hmmkit.read_audio(file)[0] for file in files]), seconds * RATE)


def with_pytorch(samples: np.ndarray, layers: int) -> Callable[[], object]:
    """The same work by transformers: the spectrogram, and only those layers, on the unpadded audio."""
    import torch
    import transformers

    torch.set_num_threads(1)
    transformers.logging.disable_progress_bar()
    extractor = transformers.WhisperFeatureExtractor()
    encoder = transformers.WhisperModel.from_pretrained(f"openai/{NAME}").encoder.eval()
    frames = encoder.config.max_source_positions = len(samples) // STRIDE
    encoder.embed_positions = torch.nn.Embedding.from_pretrained(encoder.embed_positions.weight[:frames])
    encoder.layers = encoder.layers[:layers]

    @torch.inference_mode()
    def encode() -> object:
        inputs = extractor(samples, sampling_rate=RATE, padding="longest", return_tensors="pt")
        return encoder(inputs.input_features)

    return encode


def against_pytorch(work: Workload) -> Iterator[str]:
    front_end = hmmkit.load_front_end(NAME)
    whisper = encoder_of(front_end)
    for seconds in (1, 2, 10, 20):
        samples = speech(seconds)
        encoders = [lambda s=samples: whisper.encode(log_mel(s, whisper.bands), front_end.layer)]
        if find_spec("torch") and find_spec("transformers"):
            encoders.append(with_pytorch(samples, front_end.layer))
        ours, *theirs = np.min([[cpu_seconds(each) for each in encoders] for _ in range(7)], axis=0)
        yield f"encoding {seconds} s, in process: " + ratio(ours, theirs[0] if theirs else None, "PyTorch")


def commands(work: Workload) -> Iterator[str]:
    table = data_folder() / "commands/corpus.tsv"
    selection = "--where part=train --where number=1,2,3,4,5"
    usage = work.run(f"hmmkit train {selection} --encoder {NAME} -j 1 -o encoder.hmm", table)
    yield f"train on 50 clips: {usage.cpu:.1f} CPU s, {usage.peak_mb:.0f} MB"
    soundfile.write(work.folder / "clip.wav", speech(1), RATE)
    wall = least(lambda: work.run("hmmkit decode encoder.hmm clip.wav").wall)
    yield f"decode one clip: {wall:.2f} s on the clock"
    for minutes in (20, 60):
        soundfile.write(work.folder / "long.wav", speech(60 * minutes), RATE)
        for command, rest in (
            ("featurize", f"long.wav --encoder {NAME} -o long.feats"),
            ("decode", "encoder.hmm long.wav --loop"),
        ):
            usage = work.run(f"hmmkit {command} {rest} -j 1")
            speed = 60 * minutes / usage.cpu
            yield f"{command} {minutes} min: {speed:.0f} times real time, {usage.peak_mb:.0f} MB"
