"""A whole number for each frame of a corpus, such as its senone in an alignment."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmmkit.data.scratch import read_rows, scratch_array


@dataclass(frozen=True, eq=False, repr=False)
class FrameLabels(Mapping[int, np.ndarray]):
    """int32 [T] by utterance index, in ascending order. Those of a long corpus are in a temporary file."""

    indices: np.ndarray  # [N]
    offsets: np.ndarray  # [N + 1], into labels
    labels: np.ndarray

    @classmethod
    def of(cls, indices: np.ndarray, lengths: np.ndarray, blocks: Iterable[np.ndarray]) -> "FrameLabels":
        """From `blocks` that hold the labels of these utterances end to end. They may be divided anywhere."""
        offsets, start = np.append(0, np.cumsum(lengths, dtype=np.int64)), 0
        labels = scratch_array(int(offsets[-1])).view(np.int32)
        for block in blocks:
            read_rows(labels, start, start + len(block))[:] = block
            start += len(block)
        assert start == len(labels)
        return cls(indices, offsets, labels)

    def __len__(self) -> int:
        return len(self.indices)

    def __iter__(self) -> Iterator[int]:
        return iter(self.indices.tolist())

    def __getitem__(self, index: int) -> np.ndarray:
        at = self.indices.searchsorted(index)
        if at == len(self.indices) or self.indices[at] != index:
            raise KeyError(index)
        return read_rows(self.labels, self.offsets[at], self.offsets[at + 1])

    def only(self, indices: Iterable[int]) -> "FrameLabels":
        """A copy of the labels of these utterances, under the same indices."""
        own = {index: self[index] for index in sorted(indices) if index in self}
        return FrameLabels.of(
            np.array(list(own), int), np.array([*map(len, own.values())], int), own.values()
        )

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(self.indices.tobytes() + self.offsets.tobytes())
        for labels in self.values():
            digest.update(labels.data)
        return digest.hexdigest()
