import pickle
import resource
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from safetensors.numpy import load_file

from hmmkit.data.archive import write_features
from hmmkit.data.container import read_container, write_container
from hmmkit.data.features import features_in_memory, join_features, read_features
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError
from hmmkit.failures import Failure, FailureKind
from tests.fuzzing import survives

FRONT_END = {"rate": 8000, "bands": 26}
CORRUPT = Failure(FailureKind.CORRUPT_AUDIO, "corrupt")
ARRAYS = [np.random.default_rng(n).normal(size=(n, 3)).astype(np.float32) for n in (4, 0, 2, 5)]


@pytest.fixture
def items(tmp_path):
    return [
        (
            Utterance(f"u{i}", tmp_path / f"wav/{i}.wav", "한글", 0.5, None, {"sex": "f"}),
            a if len(a) else CORRUPT,
        )
        for i, a in enumerate(ARRAYS)
    ]


def archive(path, items, front_end=FRONT_END, shard=None):
    write_features(path, front_end, items, shard)
    return read_features(path)


@pytest.fixture(params=["archive", "memory", "shards"])
def features(request, tmp_path, items):
    if request.param == "memory":
        return features_in_memory(*zip(*items, strict=True), FRONT_END)
    if request.param == "archive":
        return archive(tmp_path / "a.feats", items)
    parts = [items[:1], [], items[1:2], items[2:]]
    return join_features([archive(tmp_path / f"{i}.feats", p, shard=(i + 1, 4)) for i, p in enumerate(parts)])


def test_every_store_gives_the_same(features, items, tmp_path):
    features.verify()
    assert list(features.utterances) == [utterance for utterance, _ in items]
    assert (features.lengths.tolist(), features.dimension) == ([4, 0, 2, 5], 3)
    assert (features.failures, features.front_end) == ({"u1": CORRUPT}, FRONT_END)
    for index, array in enumerate(ARRAYS):
        np.testing.assert_array_equal(features.frames(index), array, strict=True)
    for indices in ([0, 1, 2, 3], [3, 0, 2], [2, 2], [1]):
        np.testing.assert_array_equal(features.stack(indices), np.concatenate([ARRAYS[i] for i in indices]))
    assert features.stack([]).shape == (0, 3)
    assert features.fingerprint == archive(tmp_path / "whole.feats", items).fingerprint
    write_features(tmp_path / "merged.feats", features.front_end, features.items())
    assert (tmp_path / "merged.feats").read_bytes() == (tmp_path / "whole.feats").read_bytes()


def test_selection_copies_no_frames(features):
    part = features.take([3, 2, 0]).take([1, 0])
    assert ([u.id for u in part.utterances], part.failures) == (["u2", "u3"], {})
    assert np.shares_memory(part.stack([0, 1]), features.frames(3))


def test_the_fingerprint_follows_selection_and_text(features):
    relabelled = features.with_utterances([replace(u, text="other") for u in features.utterances])
    assert relabelled.take([2]).utterances[0].text == "other"
    assert len({f.fingerprint for f in (features, relabelled, features.take([0, 2]))}) == 3
    assert features.with_utterances(features.utterances).fingerprint == features.fingerprint


def test_an_archive_is_safetensors_and_moves_with_its_audio(tmp_path):
    (tmp_path / "old/work").mkdir(parents=True)
    write_features(tmp_path / "old/work/a.feats", {}, [(Utterance("u", tmp_path / "old/u.wav"), ARRAYS[0])])
    moved = (tmp_path / "old").rename(tmp_path / "new") / "work/a.feats"
    assert read_features(moved).utterances[0].audio == tmp_path / "new/u.wav"
    np.testing.assert_array_equal(load_file(moved)["frames"], ARRAYS[0])


def test_an_altered_frame_is_refused_by_the_job_that_reads_it(tmp_path, items):
    path = tmp_path / "a.feats"
    write_features(path, FRONT_END, items)
    path.write_bytes(path.read_bytes().replace(ARRAYS[2][1].tobytes(), bytes(12)))
    read_features(path).take([0, 1, 3]).verify()
    with pytest.raises(InputError, match=r"a\.feats: was altered.*'u2'"):
        read_features(path).verify()


def test_offsets_are_checked_even_under_a_right_checksum(tmp_path, items):
    write_features(tmp_path / "a.feats", FRONT_END, items)
    good = read_container(tmp_path / "a.feats", "features", 1)
    tensors = good.tensors | {"offsets": np.array([0, 99, 4, 6, 11])}
    write_container(tmp_path / "b.feats", "features", 1, good.metadata, tensors)
    with pytest.raises(InputError, match="offsets"):
        read_features(tmp_path / "b.feats")


def test_joining_lists_other_front_ends_and_duplicates(tmp_path, items):
    other = {"rate": 8000, "bands": 40}
    with pytest.raises(InputError, match=r"(?s)b\.feats.*bands: 40 against 26.*duplicate id 'u0'"):
        join_features([archive(tmp_path / "a.feats", items), archive(tmp_path / "b.feats", items[:1], other)])


def test_bad_frames(tmp_path):
    features = archive(tmp_path / "a.feats", [(Utterance("u"), np.full((2, 2), np.nan))])
    assert "NaN" in features.failures["u"].message
    with pytest.raises(InputError, match="shape"):
        archive(tmp_path / "b.feats", [(Utterance("u"), np.ones((2, 2))), (Utterance("v"), np.ones((2, 3)))])
    assert [path.name for path in tmp_path.iterdir()] == ["a.feats"]


def test_memory_stays_flat_and_a_pickle_holds_no_frames(tmp_path):
    tracemalloc.start()
    items = ((Utterance(f"u{i}"), np.full((1000, 40), i, np.float32)) for i in range(100))  # 16 MB
    features = archive(tmp_path / "a.feats", items)
    features.verify()
    sent = pickle.dumps(features.take([7]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2_000_000 and len(sent) < 2000
    assert pickle.loads(sent).frames(0)[0, 0] == 7
    write_features(tmp_path / "a.feats", FRONT_END, [])
    with pytest.raises(InputError, match="has changed"):
        pickle.loads(sent)


def test_more_archives_than_the_soft_limit_on_open_files(tmp_path, items):
    write_features(tmp_path / "a.feats", FRONT_END, items)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        opened = [read_features(tmp_path / "a.feats") for _ in range(300)]
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert len(opened[-1]) == 4


def test_a_mutated_archive_is_refused_or_reads_the_same(tmp_path, items):
    def read(path):
        features = read_features(path)
        features.verify()
        assert list(features.utterances) == [utterance for utterance, _ in items]
        np.testing.assert_array_equal(features.stack(range(4)), np.concatenate(ARRAYS))

    write_features(tmp_path / "a.feats", FRONT_END, items)
    assert survives(read, (tmp_path / "a.feats").read_bytes(), tmp_path, ".feats", count=400) > 350
