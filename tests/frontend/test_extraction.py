from dataclasses import replace

import numpy as np
import pytest
import soundfile

from hmmkit.data.features import join_features, read_features
from hmmkit.errors import InputError
from hmmkit.formats.load_corpus import read_corpus
from hmmkit.formats.load_features import SpeechFiles
from hmmkit.formats.load_front_end import load_front_end
from hmmkit.frontend import extraction
from hmmkit.frontend.audio import read_audio
from hmmkit.frontend.extraction import featurize
from hmmkit.frontend.extractor import extract
from hmmkit.model.topology import left_to_right
from tests import toy


@pytest.fixture
def table(tmp_path, monkeypatch):
    """Five recordings of `a` at 8 kHz, then two of `b` at 16 kHz. The first is as long as all the rest."""
    monkeypatch.chdir(tmp_path)
    rng, rows = np.random.default_rng(0), ["audio\ttext\tspeaker"]
    for number, (speaker, rate) in enumerate(5 * [("a", 8000)] + 2 * [("b", 16000)]):
        soundfile.write(f"{number}.wav", rng.normal(0, 0.1, rate // 5 * (1 if number else 6)), rate)
        rows.append(f"{number}.wav\tword\t{speaker}")
    (tmp_path / "t.tsv").write_text("\n".join(rows))
    return tmp_path / "t.tsv"


def test_the_archive_holds_each_recordings_features_at_the_commonest_rate(run, table, tmp_path, monkeypatch):
    monkeypatch.setattr(extraction, "_THREADED_BYTES", 0)
    monkeypatch.setattr(extraction, "_BATCH_BYTES", 5000)
    assert run("featurize", table, "-o", "1.feats", "-j", 1).stderr.count("Resampling") == 1
    run("featurize", table, "-o", "2.feats", "-j", 2)
    assert (tmp_path / "1.feats").read_bytes() == (tmp_path / "2.feats").read_bytes()
    features, front_end = read_features("1.feats"), load_front_end("mfcc").at_rate(8000)
    assert features.front_end == front_end.to_dict()
    assert features.lengths.tolist() == [118] + 6 * [18]
    np.testing.assert_array_equal(features.frames(6), extract(*read_audio("6.wav"), front_end))
    assert featurize(read_corpus(table), load_front_end("mfcc")).fingerprint == features.fingerprint


def test_selections_and_shards_share_the_whole_tables_rate(run, table):
    run("featurize", table, "-o", "all.feats")
    run("featurize", table, "--where", "speaker=b", "-o", "b.feats")
    assert read_features("b.feats").front_end["rate"] == 8000
    for shard in (1, 2):
        run("featurize", table, "--shard", f"{shard}/2", "-o", f"{shard}.feats")
    shards = [read_features("1.feats"), read_features("2.feats")]
    assert [len(shard) for shard in shards] == [1, 6]
    model = toy.random_model(np.random.default_rng(0), {"a": left_to_right(1)}, dimension=39)
    model = replace(model, front_end=load_front_end("mfcc"))
    in_memory = SpeechFiles([table], shard=(2, 2)).features(model)
    assert (in_memory.fingerprint, in_memory.shard) == (shards[1].fingerprint, (2, 2))
    assert join_features(shards).fingerprint == read_features("all.feats").fingerprint


def test_a_stored_front_end_is_used_again_with_a_warning_for_narrow_audio(run, table):
    run("featurize", "5.wav", "6.wav", "--set", "bands=20", "-o", "wide.feats")
    assert run("featurize", table, "-c", "wide.feats", "-o", "x.feats").stderr.count("above 4000 Hz") == 1
    assert read_features("x.feats").front_end == read_features("wide.feats").front_end


def test_bad_audio_is_skipped_counted_and_listed(run, table, tmp_path):
    (tmp_path / "1.wav").unlink()
    (tmp_path / "2.wav").write_text("not audio")
    soundfile.write("3.wav", np.zeros(20), 8000)
    log = run("featurize", table, "-o", "x.feats").stderr
    assert all(part in log for part in ("skipped 3 of 7", "t.tsv:3", "no such", "corrupt", "too short"))
    assert list(read_features("x.feats").failures) == ["1", "2", "3"]
    before, files = (tmp_path / "x.feats").read_bytes(), set(tmp_path.iterdir())
    assert "3 problems" in run("featurize", table, "--strict", "-o", "x.feats", code=1).stderr
    assert "no utterance" in run("featurize", "1.wav", "2.wav", "-o", "x.feats", code=1).stderr
    assert ((tmp_path / "x.feats").read_bytes(), set(tmp_path.iterdir())) == (before, files)
    bad = read_corpus(table)[1:3]
    assert len(featurize(bad, load_front_end("mfcc"), require_any=False).failures) == 2
    with pytest.raises(InputError, match="no utterance"):
        featurize(bad, load_front_end("mfcc"))
