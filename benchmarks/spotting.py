"""Keyword spotting in a stream: CPU time, delay and memory, beside PocketSphinx's keyword search.

It needs the 'encoder' extra. PocketSphinx is measured if it is installed.
"""

import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from measure import data_folder
from workload import Workload

import hmmkit
from hmmkit.frontend.word_span import speech_span

PHRASE, RATE = "computer", 16000
CHUNK = RATE // 50
FRONT_ENDS = {"cepstra": "", "encoder": "--encoder whisper-base"}

Feed = Callable[[np.ndarray], bool]  # takes 16-bit samples, and says whether it reported the phrase


def trained(work: Workload, name: str) -> Path:
    model = work.folder / f"wake-{name}.hmm"
    if not model.exists():
        five = f"--where part=train --where text={PHRASE} --where number=1,2,3,4,5"
        work.run(
            f"hmmkit train {five} {FRONT_ENDS[name]} -o {model.name}", data_folder() / "wake-words/corpus.tsv"
        )
    return model


def stream() -> tuple[np.ndarray, np.ndarray]:
    """The phrase by 30 other voices, between AN4's sentences; and the seconds at which each one ends."""
    phrases = hmmkit.load_utterances(
        data_folder() / "wake-words/corpus.tsv", where=["part=dev", f"text={PHRASE}"]
    )
    sentences = sorted((data_folder() / "an4/wav").rglob("*.wav"))[::30]
    parts, ends = [], []
    for phrase, sentence in zip(phrases, sentences, strict=False):
        samples = hmmkit.read_audio(phrase.audio)[0]
        ends.append(sum(map(len, parts)) / RATE + speech_span(samples, RATE)[1])
        parts += [samples, hmmkit.read_audio(sentence)[0]]
    return (32767 * np.concatenate(parts)).astype("<i2"), np.array(ends)


def with_hmmkit(model: Path) -> Feed:
    spotter = hmmkit.Spotter(hmmkit.load_model(model), RATE)
    return lambda chunk: bool(spotter.feed(chunk / np.float32(32768)))


def with_pocketsphinx() -> Feed:
    """Its own English model, and the threshold of its README's example."""
    import pocketsphinx

    decoder = pocketsphinx.Decoder(keyphrase=PHRASE, kws_threshold=1e-20, lm=None, loglevel="ERROR")
    decoder.start_utt()

    def feed(chunk: np.ndarray) -> bool:
        decoder.process_raw(chunk.tobytes())
        if found := decoder.hyp() is not None:
            decoder.end_utt()
            decoder.start_utt()
        return found

    return feed


def speed(work: Workload) -> Iterator[str]:
    """A report's delay includes the computing, and any wait for earlier chunks, as if the audio were live."""
    samples, ends = stream()
    feeds = {f"hmmkit, {name}": with_hmmkit(trained(work, name)) for name in FRONT_ENDS}
    if find_spec("pocketsphinx"):
        feeds["PocketSphinx"] = with_pocketsphinx()
    for name, feed in feeds.items():
        clock, busy, reports = 0.0, 0.0, []
        for start in range(0, len(samples), CHUNK):
            before = time.process_time()
            found = feed(samples[start : start + CHUNK])
            spent = time.process_time() - before
            clock, busy = max(clock, (start + CHUNK) / RATE) + spent, busy + spent
            reports += [clock] * found
        late = np.array(reports)[:, None] - ends
        delays = [own[near][0] for own in late.T if (near := (own > -0.5) & (own < 2)).any()]
        yield (
            f"{name}: {busy * RATE / len(samples):.1%} of a core; found {len(delays)} of {len(ends)}, with "
            f"{len(reports) - len(delays)} false alarms; "
            f"delay {np.median(delays):.2f} s, at most {max(delays):.2f} s"
        )


def memory(work: Workload) -> Iterator[str]:
    """The command's peak resident memory, as Linux reports it, after one hour of a stream and after ten."""
    audio = stream()[0].tobytes()
    for name in FRONT_ENDS:
        call = [sys.executable, "-m", "hmmkit", "spot", trained(work, name), "--stream"]
        peaks, sent = [], 0
        with subprocess.Popen(call, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
            for hours in (1, 10):
                while sent < 2 * RATE * 3600 * hours:
                    sent += process.stdin.write(audio)
                status = Path(f"/proc/{process.pid}/status").read_text()
                megabytes = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024
                peaks.append(f"{megabytes:.1f} MB after {sent / 2 / RATE / 3600:.1f} h")
        yield f"{name}: {', '.join(peaks)}"
