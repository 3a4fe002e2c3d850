import numpy as np
import pytest

from hmmkit.data.archive import NO_FRAMES, write_features
from hmmkit.data.features import features_in_memory, read_features
from hmmkit.data.folds import with_folds
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError
from hmmkit.frontend.settings import FrontEnd


def corpus(speakers, texts):
    utterances = [
        Utterance(f"u{index}", text=text, columns={"speaker": speaker})
        for index, (speaker, text) in enumerate(zip(speakers, texts, strict=True))
    ]
    arrays = [NO_FRAMES if text == "?" else np.ones((2, 1), np.float32) for text in texts]
    return features_in_memory(utterances, arrays, FrontEnd.external(1).to_dict())


def folds_of(features):
    return [utterance.value("fold") for utterance in features.utterances]


def test_each_text_is_spread_over_the_folds_and_failures_get_none():
    assert folds_of(with_folds(corpus("aaaaaaa", "xyxy?xy"), 3)) == ["1", "1", "2", "2", "", "3", "3"]


def test_a_speaker_stays_in_one_fold(run, tmp_path):
    features = corpus(["Lee, Jo", "b", "c", "b", "Lee, Jo"], "xxxyy")
    write_features(tmp_path / "a.feats", features.front_end, features.items())
    run("folds", tmp_path / "a.feats", "--by", "speaker", "--count", 2, "-o", tmp_path / "b.feats")
    assert folds_of(read_features(tmp_path / "b.feats")) == ["1", "2", "1", "2", "1"]


@pytest.mark.parametrize(
    ("speakers", "by", "message"),
    [("aa", "speaker", "at least two"), (["a", ""], "speaker", "cell is empty"), ("ab", "speakr", "speaker")],
)
def test_what_cannot_be_dealt_is_refused(speakers, by, message):
    with pytest.raises(InputError, match=message):
        with_folds(corpus(speakers, "xy"), by=by)
