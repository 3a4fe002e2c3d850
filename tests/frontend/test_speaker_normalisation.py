from dataclasses import replace

import numpy as np
import pytest

from hmmkit.data.features import read_features
from hmmkit.formats.load_corpus import read_corpus
from hmmkit.formats.load_front_end import load_front_end
from hmmkit.frontend.extraction import Featurizer, featurize
from hmmkit.frontend.parameter_kind import htk_kind
from tests import toy


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    return read_corpus(toy.tune_corpus(tmp_path_factory.mktemp("tunes"), ["rise", "fall hill", "hill"] * 5))


def mfcc(*settings):
    return load_front_end("mfcc", overrides=settings)


def test_each_speakers_frames_are_standardised_together(corpus):
    settings = ("energy_floor=none", "loud_range=none", "normalise_by=speaker")
    plain, normalised = (
        featurize(corpus, mfcc(*settings, f"normalise={how}")) for how in ("none", "mean-variance")
    )
    for speaker in ("s0", "s1", "s2"):
        own = [index for index, utterance in enumerate(corpus) if utterance.speaker == speaker]
        frames = plain.stack(own).astype(float)
        assert normalised.stack(own) == pytest.approx((frames - frames.mean(0)) / frames.std(0), abs=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        (),
        ("normalise=mean-variance", "loud_range=20", "average=2"),
        ("energy_floor=none", "normalise_energy=false"),
        ("energy=both", "static_energy=false"),
    ],
)
def test_a_speaker_of_one_utterance_or_none_is_normalised_as_an_utterance_is(corpus, settings):
    alone = [replace(each, columns={"speaker": each.id if at % 2 else ""}) for at, each in enumerate(corpus)]
    ours, usual = (featurize(alone, mfcc(*settings, f"normalise_by={by}")) for by in ("speaker", "utterance"))
    assert ours.stack(range(15)) == pytest.approx(usual.stack(range(15)), abs=1e-4)


def test_shards_and_selections_get_the_frames_of_the_whole(corpus, tmp_path):
    front_end = mfcc("normalise_by=speaker")
    whole = featurize(corpus, front_end, jobs=1)
    parts = []
    for index in (1, 2, 3, 4):
        Featurizer(corpus, front_end, jobs=2).save(tmp_path / f"{index}.feats", shard=(index, 4))
        part = read_features(tmp_path / f"{index}.feats")
        parts.append(part.stack(range(len(part))))
    assert np.array_equal(np.concatenate(parts), whole.stack(range(15)))
    assert np.array_equal(Featurizer(corpus, front_end).features(corpus[4:5]).frames(0), whole.frames(4))


def test_hcopy_has_no_such_setting(tmp_path):
    (tmp_path / "hcopy.cfg").write_text("TARGETKIND = MFCC_0_Z\nTARGETRATE = 100000\nSOURCEFORMAT = WAV\n")
    assert htk_kind(load_front_end(tmp_path / "hcopy.cfg"))
    assert htk_kind(load_front_end(tmp_path / "hcopy.cfg", overrides=["normalise_by=speaker"])) is None
