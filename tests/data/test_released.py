"""Files written by released versions must keep opening. Never rewrite them: add one for each new version."""

import shutil
from pathlib import Path

from hmmkit.data.features import read_features
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.utterance import Utterance
from hmmkit.failures import Failure, FailureKind
from hmmkit.formats.load_labels import load_labels
from hmmkit.language.graphemes import known_letters
from hmmkit.language.joint_sequence import JointSequenceModel
from hmmkit.training.checkpoint import Checkpoint

RELEASED = Path(__file__).resolve().parents[1] / "released"


def test_features_version_1():
    features = read_features(RELEASED / "features-v1.feats")
    features.verify()
    assert list(features.utterances) == [
        Utterance("a", RELEASED / "wav/a.wav", "muñeca 한글", 0.5, 1.0, {"speaker": "ana"}),
        Utterance("b"),
    ]
    assert features.frames(0).tolist() == [[0, 1, 2], [3, 4, 5]]
    assert (features.failures, features.front_end, features.shard) == (
        {"b": Failure(FailureKind.CORRUPT_AUDIO, "corrupt")},
        {"rate": 8000},
        (1, 2),
    )


def test_labels_version_1():
    first = (
        Segment("word", "muñeca", 0.1, 0.5, -40.5, 0.75),
        Segment("phone", "m", 0.1, 0.2, -9.0),
        Segment("state", "m[1]", 0.1, 0.13),
    )
    transcripts = (
        Transcript("a", first, 1, -50.25),
        Transcript("a", (Segment("word", "=x"),), 2),
        Transcript("b"),
    )
    assert load_labels(RELEASED / "labels-v1.labels") == Labels(transcripts, (1, 2), "0123abcd")


def test_g2p_version_1():
    model = JointSequenceModel.load(RELEASED / "g2p-v1.g2p")
    letters = known_letters("ban", model.alphabet)
    assert model.pronounce([letters], 1)[letters][0][0] == ("B", "A", "N")


def test_json_labels_version_1():
    [transcript] = load_labels(RELEASED / "labels-v1.json").transcripts
    assert transcript.segments == (
        Segment("word", "muñeca", 0.1, 0.5, confidence=0.75),
        Segment("phone", "m", 0.1, 0.2),
    )


def test_checkpoint_version_1(tmp_path, caplog):
    shutil.copy(RELEASED / "checkpoint-v1.ckpt", tmp_path)

    def not_again(shard):
        raise AssertionError("the stored pass was run again")

    statistics = Checkpoint(tmp_path / "checkpoint-v1.ckpt").result_of(not_again, "a pass")
    assert (statistics.sums["count"].tolist(), statistics.transitions.tolist()) == ([1, 2], [3])
    assert "WARNING" not in caplog.text
