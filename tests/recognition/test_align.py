import numpy as np
import pytest

from hmmkit import Aligning
from hmmkit.data.features import features_in_memory
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError
from hmmkit.formats.load_front_end import load_front_end
from hmmkit.frontend.audio import read_audio
from hmmkit.frontend.extraction import featurize
from hmmkit.frontend.extractor import extract
from hmmkit.model.topology import left_to_right
from hmmkit.recognition.align import align
from hmmkit.training.init.linear import init_linear
from hmmkit.training.settings import Training
from hmmkit.training.trainer import train_bw
from tests import toy


def test_variants_and_silence_are_found_and_bad_utterances_skipped(caplog):
    phones = dict.fromkeys(["a", "b", "sil"], left_to_right(1))
    lexicon = toy.lexicon_of(x=["a", "b a"])
    model = toy.random_model(
        np.random.default_rng(0), phones, lexicon=lexicon, silence="sil", dimension=5, spread=6
    )
    frames = model.outputs.means[[1, 1, 0, 2, 2, 2, 0, 0]]
    features = toy.features_of([frames, frames[:1], frames], ["X x", "x x", "x what"])
    found, guessed = align(model, features).transcripts
    assert [(s.label, s.start, s.end) for s in found.level("word")] == [("X", 0, 0.03), ("x", 0.06, 0.08)]
    assert guessed.words == ("x", "what") and guessed.level("phone")[-1].label == "spn"
    assert [s.label for s in found.level("phone")] == ["b", "a", "sil", "a"]
    with pytest.raises(InputError, match=r"(?s)u1.*shorter than its model.*u2.*'what'"):
        align(model, features, Aligning(strict=True))
    first, third = align(model, features, lexicon=toy.lexicon_of(what=["a"])).transcripts
    assert (first.segments, third.utterance) == (found.segments, "u2")
    assert [(s.label, s.start, s.end) for s in third.level("word")] == [("x", 0, 0.03), ("what", 0.06, 0.08)]


def test_boundaries_in_joined_recordings_match_those_alone(data):
    rng = np.random.default_rng(0)
    files = sorted((data / "fsdd/recordings").glob("*.wav"))
    corpus = [Utterance(file.stem, file, file.stem[0]) for file in files]
    front_end = load_front_end("mfcc").at_rate(8000)
    training = featurize([u for u in corpus if 5 <= int(u.id.split("_")[2]) < 20], front_end)
    model = train_bw(init_linear(training), training, Training(iterations=4, mixtures=2))

    def words_of(samples, text):
        features = features_in_memory(
            [Utterance("u", text=text)], [extract(samples, 8000, front_end)], front_end.to_dict()
        )
        return align(model, features).transcripts[0].level("word")

    errors, overlaps = [], []
    for speaker in sorted({u.id.split("_")[1] for u in corpus}):
        tests = [u for u in corpus if u.id.split("_")[1] == speaker and int(u.id.split("_")[2]) < 5]
        for chosen in rng.permutation(len(tests)).reshape(-1, 5):
            parts, expected, spans = [], [], []
            for utterance in (tests[index] for index in chosen):
                samples, _ = read_audio(utterance.audio)
                parts.append(np.zeros(80 * rng.integers(10, 50), np.float32))
                [alone] = words_of(samples, utterance.text)
                expected.append(np.array([alone.start, alone.end]) + sum(map(len, parts)) / 8000)
                spans.append((sum(map(len, parts)) + np.array([0, len(samples)])) / 8000)
                parts.append(samples)
            joined = words_of(np.concatenate(parts), " ".join(tests[index].text for index in chosen))
            assert [word.label for word in joined] == [tests[index].text for index in chosen]
            for word, (start, end) in zip(joined, spans, strict=True):
                overlaps.append((min(end, word.end) - max(start, word.start)) / (word.end - word.start))
            errors += (
                np.abs(np.array([(word.start, word.end) for word in joined]) - expected).ravel().tolist()
            )
    assert np.mean(np.array(errors) <= 0.0301) >= 0.9
    assert np.percentile(overlaps, 1) > 0.8  # each word lies where its recording was put
