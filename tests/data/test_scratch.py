import errno
import logging
import os
import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
import soundfile

import hmmkit
from hmmkit.data import scratch
from hmmkit.data.features import features_in_memory
from hmmkit.data.scratch import concatenated, release, row_blocks, row_mean, scratch_array
from hmmkit.frontend.extraction import Featurizer
from hmmkit.model.projection import BLOCK_FRAMES, Projection, spliced
from hmmkit.training.detection.background_model import sample_of
from tests.tiny_whisper import chirp, write_encoder

pytestmark = pytest.mark.skipif(not Path("/proc/self/clear_refs").exists(), reason="needs Linux's /proc")


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(scratch, "_LARGE_BYTES", 1000)
    monkeypatch.setattr(scratch, "_BLOCK_BYTES", 4000)


def megabytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def test_a_large_array_keeps_its_values_but_no_memory_and_no_named_file(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before, array = megabytes("VmRSS"), scratch_array(100_000, 256)
    array[:] = np.arange(256)
    assert megabytes("VmRSS") - before > 80
    release(array[5:, :3])
    assert megabytes("VmRSS") - before < 20
    assert row_mean(array).tolist() == list(range(256))
    assert megabytes("VmRSS") - before < 20
    assert not list(tmp_path.iterdir())


def test_a_callers_own_map_keeps_its_unsaved_changes(tmp_path):
    np.zeros(5000, np.float32).tofile(tmp_path / "zeros")
    array = np.memmap(tmp_path / "zeros", np.float32, "c")
    array[:] = 3
    assert [row_mean(array), row_mean(array)] == [3, 3]


def test_a_full_disk_leaves_the_array_in_memory(small_limits, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "posix_fallocate", full)
    with caplog.at_level(logging.INFO, scratch.log.name):
        array = scratch_array(2 << 20)
    assert array.flags.owndata and array.shape == (2 << 20,)
    assert "8 MB in memory" in caplog.text and "No space left" in caplog.text


@pytest.mark.parametrize("length", [0, 1, 999, 1000, 1001, 3500])
def test_blocks_cover_each_row_once(small_limits, length):
    array = np.arange(length, dtype=np.float32)
    assert [value for block in row_blocks(array) for value in array[block]] == array.tolist()


def test_concatenation_stays_in_a_file(small_limits):
    large = scratch_array(900, 3)
    large[:] = np.arange(2700).reshape(900, 3)
    arrays = [np.ones((2, 3), np.float32), large, large[:7]]
    whole = concatenated(arrays)
    assert not whole.flags.owndata and np.array_equal(whole, np.concatenate(arrays))


@pytest.mark.parametrize("context", [0, 4])
def test_a_projection_splices_across_blocks(small_limits, context):
    rng = np.random.default_rng(0)
    frames = rng.normal(size=(2 * BLOCK_FRAMES + 2, 4)).astype(np.float32)
    matrix = rng.normal(size=(2, 3 * (2 * context + 1) + 1))
    expected = spliced(frames[:, :3], context) @ matrix[:, :-1].T + matrix[:, -1]
    np.testing.assert_allclose(Projection(3, context, matrix).apply(frames), expected, atol=1e-4)


def test_temporary_files_change_no_feature(tmp_path, request):
    front_end = hmmkit.load_front_end(write_encoder(tmp_path)).at_rate(8000)
    soundfile.write(tmp_path / "loud.wav", 30 * np.tile(chirp(1), 70) + 0.1, 22050, "FLOAT")
    corpus = [hmmkit.Utterance("a", tmp_path / "loud.wav")]
    expected = hmmkit.featurize(corpus, front_end).frames(0)
    request.getfixturevalue("small_limits")
    Featurizer(corpus, front_end).save(tmp_path / "a.feats")
    found = hmmkit.load_features(tmp_path / "a.feats").frames(0)
    assert len(found) == 50 * 70 * 16000 // 22050
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_the_encoders_peak_memory_does_not_grow_with_the_recording(tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "_LARGE_BYTES", 1 << 20)
    front_end = hmmkit.load_front_end(write_encoder(tmp_path))

    def peak(minutes):
        soundfile.write(tmp_path / "long.wav", np.tile(chirp(1), 120 * minutes), 32000)
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        before = megabytes("VmRSS")
        Featurizer([hmmkit.Utterance("a", tmp_path / "long.wav")], front_end).save(tmp_path / "a.feats")
        return megabytes("VmHWM") - before

    shorter = peak(3)
    assert peak(20) < shorter + 40  # the added samples alone are 130 MB


def test_a_large_corpus_of_features_does_not_stay_in_memory(monkeypatch):
    monkeypatch.setattr(scratch, "_COLLECTED_BYTES", 5 << 20)
    monkeypatch.setattr(scratch, "_RESIDENT_BYTES", 5 << 20)
    utterances, before = [hmmkit.Utterance(str(number)) for number in range(50)], megabytes("VmRSS")
    arrays = (np.full((1000 + number, 512), number, np.float32) for number in range(50))
    features = features_in_memory(utterances, arrays, {})
    assert features.fingerprint and features.stack([7, 8]).shape == (2015, 512)
    assert all((features.frames(number) == number).all() for number in range(50))
    assert megabytes("VmRSS") - before < 40


def test_sampling_a_large_corpus_for_the_detector_does_not_keep_it_in_memory(monkeypatch):
    monkeypatch.setattr(scratch, "_COLLECTED_BYTES", 5 << 20)
    monkeypatch.setattr(scratch, "_RESIDENT_BYTES", 5 << 20)
    utterances = [hmmkit.Utterance(str(number)) for number in range(50)]
    features = features_in_memory(utterances, (np.ones((13_000, 39), np.float32) for _ in utterances), {})
    views, before = [features.frames(number) for number in range(50)], megabytes("RssFile")
    assert len(sample_of(views, hmmkit.load_front_end("sentences"), 5000)) > 4900
    assert megabytes("RssFile") - before < 40  # of 100
