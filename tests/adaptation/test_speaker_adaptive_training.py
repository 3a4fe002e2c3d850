from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from hmmkit.adaptation.speaker_adaptive_training import adapted_to_speaker, train_sat
from hmmkit.data.archive import write_features
from hmmkit.errors import InputError
from hmmkit.evaluation.scoring import score_labels
from hmmkit.language.building import build_language_model
from hmmkit.recognition.decode import decode
from hmmkit.recognition.two_pass import decode_adapted
from hmmkit.search.decoder import Decoder, Decoding
from hmmkit.training.runner import Resources
from hmmkit.training.settings import Training
from hmmkit.training.trainer import train_bw
from tests import toy
from tests.training import voices


def unnamed(features):
    return features.with_utterances(replace(each, columns={}) for each in features.utterances)


@pytest.fixture(scope="module")
def world():
    """A speaker-independent model, the same after speaker-adaptive training, and old and new speakers."""
    rng = np.random.default_rng(0)
    truth = voices.true_model(rng, components=1, spread=1.5)
    train, test = (
        voices.speech(rng, truth, {f"{group}{n}": voices.random_voice(rng, 4, 0.4) for n in range(count)}, 10)
        for group, count in (("old", 8), ("new", 4))
    )
    plain = train_bw(truth, train, Training(iterations=3))
    return plain, train_sat(plain, train), train, test


def test_training_narrows_the_gaussians_and_leaves_the_first_pass_alone(world):
    plain, adaptive, train, _ = world
    curve = [point["log_likelihood"] for point in adaptive.history[-1]["curve"]]
    assert all(
        later > earlier
        for earlier, later in pairwise([plain.history[-1]["curve"][-1]["log_likelihood"], *curve])
    )
    assert adaptive.outputs is plain.outputs

    def sharpness(outputs):
        return (outputs.means.var(axis=0) / outputs.variances.mean(axis=0)).mean()

    assert sharpness(adaptive.adaptive_outputs) > 1.3 * sharpness(plain.outputs)
    assert train_sat(plain, train, resources=Resources(jobs=1)).fingerprint == adaptive.fingerprint


def test_a_second_pass_mends_errors_with_no_transcripts(world):
    plain, adaptive, _, test = world
    blind = test.with_utterances(replace(each, text=None) for each in test.utterances)
    first = decode(plain, blind)
    assert decode(adaptive, blind, Decoding(adapt=False)).transcripts == first.transcripts
    assert voices.errors(decode(adaptive, blind), test) < voices.errors(first, test) / 2
    assert voices.errors(decode(plain, blind, Decoding(adapt=True)), test) < voices.errors(first, test)


def test_speech_that_cannot_be_adapted_gets_the_first_pass(world):
    plain, adaptive, _, test = world
    for features in (unnamed(test), test.take(range(8))):
        assert decode(adaptive, features).transcripts == decode(plain, features).transcripts


def test_a_long_utterance_with_no_speaker_adapts_only_when_asked(world):
    plain, adaptive, _, test = world
    long = toy.features_of([test.stack(range(0, len(test), 4))])
    first, unasked, asked = (
        decode(model, long, Decoding(loop=True, adapt=adapt)).transcripts[0].score
        for model, adapt in ((plain, None), (adaptive, None), (adaptive, True))
    )
    assert first == unasked < asked


def test_no_speaker_bears_on_another(world):
    _, adaptive, _, test = world
    whole = decode(adaptive, test, Decoding(passes=3), jobs=2).transcripts
    assert (
        decode(adaptive, test.take(range(1, len(test), 4)), Decoding(passes=3), jobs=1).transcripts
        == whole[1::4]
    )


def test_shards_hold_whole_speakers(world, run, tmp_path):
    _, adaptive, _, test = world
    adaptive.save(tmp_path / "sat.hmm")
    write_features(tmp_path / "test.feats", test.front_end, test.items())
    call = ("decode", tmp_path / "sat.hmm", tmp_path / "test.feats")
    shards = [run(*call, "--shard", f"{index}/3").stdout.splitlines() for index in (1, 2, 3)]
    assert all(lines and len(lines) % 60 == 0 for lines in shards)
    assert sorted(line for lines in shards for line in lines) == sorted(run(*call).stdout.splitlines())


def test_one_speakers_transform_is_folded_into_a_model(world):
    plain, adaptive, _, test = world
    before = after = 0
    for speaker in range(4):
        known, unknown = test.take(range(speaker, 120, 4)), test.take(range(120 + speaker, 240, 4))
        adapted = adapted_to_speaker(adaptive, known)
        assert adapted.outputs is adaptive.adaptive_outputs
        assert adapted.adaptive_outputs is None
        before += voices.errors(decode(plain, unknown), unknown)
        after += voices.errors(decode(adapted, unknown), unknown)
    assert after < before / 2
    assert adapted_to_speaker(adaptive, test.take([0])).outputs is plain.outputs


def test_training_with_no_speakers_says_what_is_missing(world):
    with pytest.raises(InputError, match="name the speakers in a speaker column"):
        train_sat(world[0], unnamed(world[2]))


def test_the_commands_from_audio_and_a_discrete_model(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = toy.tune_corpus(tmp_path, list(toy.TUNES) * 12)
    with table.open("a") as file:
        file.write("lost\tlost.wav\trise\ts0\n")
    run("featurize", table, "--set", "normalise_by=speaker", "-o", "a.feats")
    run("vq", "a.feats", "--size", 16, "-o", "a.codebook")
    run("init-linear", "a.feats", "--states", 3, "--codebook", "a.codebook", "-o", "0.hmm")
    assert "fMLLR needs Gaussian mixtures" in run("train-sat", "0.hmm", table, "-o", "2.hmm", code=2).stderr
    assert "fMLLR needs Gaussian mixtures" in run("decode", "0.hmm", table, "--adapt", code=2).stderr
    run("train-lda", "0.hmm", table, "--dimension", 10, "-o", "1.hmm")
    run("train-sat", "1.hmm", table, "--iterations", 2, "-o", "2.hmm")
    result = run("decode", "2.hmm", table, code=1)
    assert "3 full" in result.stderr
    assert [line.split("\t")[1] for line in result.stdout.splitlines()] == [*list(toy.TUNES) * 12, ""]
    shards = [
        run("decode", "2.hmm", table, "--where", "id!=lost", "--shard", f"{i}/2").stdout for i in (1, 2)
    ]
    assert sorted(shard.count("\n") for shard in shards) == [12, 24]


def test_a_transform_ignores_words_that_the_lattice_doubts(world):
    plain, _, _, test = world
    twin = replace(plain.lexicon, entries={**plain.lexicon.entries, "twin": plain.lexicon.entries["a"]})

    def transforms(vocabulary, features):
        language = build_language_model([[word] for word in vocabulary])
        return decode_adapted(
            Decoder(plain, Decoding(adapt=True), language=language, lexicon=twin), features
        )[1]

    said = test.take([at for at, each in enumerate(test.utterances) if each.text == "a"] * 3)
    assert len(transforms(["a"], said)) == 4
    assert transforms(["a", "twin"], said) == {}


def test_a_large_vocabulary_adapts_in_two_narrow_searches(world, monkeypatch):
    _, adaptive, training, test = world
    language = build_language_model([each.words for each in training.utterances], lexicon=adaptive.lexicon)
    usual = Decoder(adaptive, language=language)
    assert usual.rough_prunings(1) == [usual.pruning]
    monkeypatch.setattr("hmmkit.search.decoder._LARGE_VOCABULARY", 1)
    large = Decoder(adaptive, language=language)
    first, second = large.rough_prunings(1)
    assert first.beam < second.beam < large.pruning.beam
    unadapted, adapted = (
        decode(adaptive, test, Decoding(adapt=each), language=language) for each in (False, True)
    )
    assert score_labels(test.utterances, adapted).errors < score_labels(test.utterances, unadapted).errors
