import numpy as np
import pytest
from safetensors.numpy import load_file, save_file

from hmmkit.data.container import (
    MIGRATIONS,
    container_kind,
    fingerprint,
    read_container,
    well_formed,
    write_container,
)
from hmmkit.errors import InputError
from tests.fuzzing import survives

METADATA = {"words": ["muñeca", "한글"], "states": 12345}
TENSORS = {
    "flags": np.array([True, False, True]),
    "means": np.arange(6.0).reshape(2, 3).T,
    "none": np.zeros((0, 3), np.float32),
    "scalar": np.array(7, np.int16),
    "swapped": np.arange(3, dtype=">i4"),
}


@pytest.fixture
def path(tmp_path):
    write_container(tmp_path / "a.hmm", "model", 1, METADATA, TENSORS)
    return tmp_path / "a.hmm"


def read(path):
    container = read_container(path, "model", 1)
    assert container.metadata == METADATA
    np.testing.assert_equal(container.tensors, TENSORS)
    return container


def test_write_then_read_here_and_in_the_safetensors_library(path):
    container = read(path)
    assert container.checksum == fingerprint(METADATA, TENSORS)
    assert not any(tensor.flags.owndata or tensor.flags.writeable for tensor in container.tensors.values())
    np.testing.assert_equal(load_file(path), TENSORS)
    assert container_kind(path) == "model"


def test_the_order_of_tensors_does_not_change_the_bytes(path, tmp_path):
    write_container(tmp_path / "b.hmm", "model", 1, METADATA, dict(reversed(TENSORS.items())))
    assert (tmp_path / "b.hmm").read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda raw: raw[:-1], "truncated"),
        (lambda raw: raw[:100], "truncated"),
        (lambda raw: b"", "empty"),
        (lambda raw: raw[:-1] + b"\0", "altered"),
        (lambda raw: raw.replace(b"12345", b"12346"), "altered"),
        (lambda raw: raw.replace(b"[3,2]", b"[2,3]"), "altered"),
        (lambda raw: raw.replace(b'version\\":1', b'version\\":2'), "version 2, newer"),
        (lambda raw: raw.replace(b"model", b"prior"), "is a prior, not a model"),
        (lambda raw: b"audio\ttext\n", "is not a model"),
    ],
)
def test_refusals(path, damage, message):
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=rf"a\.hmm: .*{message}"):
        read(path)


def test_another_programs_safetensors_file_is_not_ours(path):
    save_file({"weights": np.ones(3)}, path)
    assert container_kind(path) is None
    with pytest.raises(InputError, match="is not a model"):
        read(path)


def test_an_older_version_is_migrated(path, monkeypatch):
    monkeypatch.setitem(MIGRATIONS, ("model", 1), lambda metadata, tensors: (metadata | {"new": 1}, tensors))
    assert read_container(path, "model", 2).metadata["new"] == 1


def test_well_formed_blames_the_file(path):
    with pytest.raises(InputError, match=r"a\.hmm: .*'variances'"), well_formed(path):
        read(path).tensors["variances"]


def test_a_mutated_file_is_refused_or_reads_the_same(path, tmp_path):
    assert survives(read, path.read_bytes(), tmp_path, ".hmm", count=500) > 450
