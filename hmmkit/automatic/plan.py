"""The stages of `train` and their likely costs, from which the progress bar tells the time left.

A cost is in frames of cepstra to augment. The factors were timed on corpora of a minute to three hours.
"""

from contextlib import AbstractContextManager, nullcontext

from hmmkit.automatic.augmentation import copy_count
from hmmkit.automatic.cross_validation import trial_size
from hmmkit.automatic.speech import PreparedCorpus, front_ends_for
from hmmkit.progress import Task

AUGMENTATION, CROSS_VALIDATION, TRAINING = "data augmentation", "cross-validation", "training"
DETECTOR, BOUNDARIES = "rejection threshold", "boundary model"


class Plan(Task):
    """The stages for this speech. One that has nothing to do is not counted."""

    def __init__(self, speech: PreparedCorpus, *, speed_copies: int, tested: bool, boundaries: bool) -> None:
        preset, frames = speech.preset, int(speech.features.lengths.sum())
        copies = copy_count(speech.features, preset) if speech.from_audio else 0
        front_ends = len(front_ends_for(speech))
        training = 5.5 if preset.triphones else 3.0 if preset.sentences or preset.encoder else 0.7
        versions, rounds = trial_size(frames, 1 + copies, preset)
        decoding = preset.sentences * (14 if preset.triphones else 6) * min(frames / 3, 100_000)
        one_round = training * versions * min(frames * 2 / 3, preset.trained_frames) + decoding
        boundary_frames = min(3 * frames, 240_000) if preset.alignment else min(frames, 60_000)
        costs = {
            AUGMENTATION: frames * (copies * front_ends * (30 if preset.encoder else 1) + speed_copies / 2),
            CROSS_VALIDATION: tested * front_ends * rounds * one_round,
            TRAINING: training * frames * (1 + copies + speed_copies),
            DETECTOR: (not preset.alignment) * (100_000 + 0.8 * min(frames, 1_500_000)),
            BOUNDARIES: boundaries * 2 * boundary_frames,
        }
        self._costs = {name: cost for name, cost in costs.items() if cost}
        super().__init__(parts=sum(self._costs.values()))

    def stage(self, name: str, parts: float = 1) -> AbstractContextManager[object]:
        if name not in self._costs:
            return nullcontext()
        title = f"stage {list(self._costs).index(name) + 1} of {len(self._costs)}, {name}"
        return Task(title, weight=self._costs[name], parts=parts)
