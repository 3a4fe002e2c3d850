"""The last step of `train`: what keyword spotting and rejection need."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hmmkit.automatic.augmentation import augmented
from hmmkit.automatic.cross_validation import folds_of
from hmmkit.automatic.presets import Preset
from hmmkit.data.features import Features, join_features
from hmmkit.data.shards import sample_indices
from hmmkit.data.utterance import Utterance
from hmmkit.failures import AudioError
from hmmkit.frontend.audio import read_utterance, resample
from hmmkit.frontend.background import add_background, random_sound
from hmmkit.frontend.extraction import featurize
from hmmkit.frontend.extractor import extract
from hmmkit.frontend.perturbation import change_speed, random_channel
from hmmkit.frontend.settings import FrontEnd
from hmmkit.frontend.word_span import speech_span
from hmmkit.language.transcript_bigram import fixed_phrases
from hmmkit.model.detector import Detector
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.parallel import ordered_map
from hmmkit.training.detection.background_model import (
    BackgroundModel,
    estimate_background,
    sample_of,
    shipped_background,
)
from hmmkit.training.detection.detector import FOLDS, Calibration, Examples, train_detector
from hmmkit.training.runner import Resources

log = logging.getLogger(__name__)

_FRAMES = 120_000  # that copies make the detector's speech up to
_MOST_FRAMES = 1_500_000  # of a longer corpus, a sample is enough for one mean a senone
# For a front end that has no background model: the most frames of each kind, and the clips that are made.
_BACKGROUND_FRAMES, _REVERSED, _SOUNDS = 25_000, 100, 60


def with_detector(
    model: Model,
    version: list[Features],
    negatives: Sequence[Utterance] | Features,
    preset: Preset,
    seed: int,
    resources: Resources,
) -> Model:
    """Add a detector, from the training speech and its copies.

    Features made elsewhere may not be speech, and get none. Nor do an encoder's sentences, for which a free
    loop of the model's own senones is the better filler.
    """
    phrases, front_end = fixed_phrases(u.words for u in version[0].utterances), model.front_end
    sample = sample_indices(version[0].lengths, _MOST_FRAMES)
    original = (version := [each.take(sample) for each in version])[0]
    if not front_end.reads_audio or (front_end.pretrained and not phrases):
        if len(negatives):
            log.warning(f"this kind of model cannot use the {len(negatives)} utterances that have no words")
        return model
    parts = version[: max(1, _FRAMES // int(original.lengths.sum()))]
    speech = Examples(join_features(parts), folds_of(original.utterances, sentences=not phrases) * len(parts))
    try:
        background = shipped_background(front_end) or _own_background(
            parts, bool(phrases), seed, resources.jobs
        )
    except AudioError as error:
        log.warning(f"no threshold for spot and --reject auto: this encoder's needs the audio ({error})")
        return model
    others = _negative_examples(negatives, front_end, preset, seed, resources)
    detector, held_out = train_detector(
        model, speech, background, negatives=others, phrases=phrases, jobs=resources.jobs
    )
    log.info(_about(detector, held_out, len(original)))
    return replace(model, detector=detector)


def _own_background(parts: list[Features], reverse: bool, seed: int, jobs: int | None) -> BackgroundModel:
    """One made of the training speech and its copies. Words that are to be told from it go in backwards."""
    front_end = FrontEnd.from_dict(parts[0].front_end)
    rate, utterances = front_end.rate or 16000, parts[0].utterances

    def sound(number: int) -> Array:
        return extract(random_sound(2 * rate, rate, np.random.default_rng([seed, number])), rate, front_end)

    def backwards(number: int) -> Array:
        rng = np.random.default_rng([seed, number])
        samples = resample(*read_utterance(utterances[number * len(utterances) // _REVERSED]), rate)
        start, end = speech_span(samples, rate) or (0.0, len(samples) / rate)
        samples = samples[max(0, round((start - 0.1) * rate)) : round((end + 0.1) * rate)][::-1]
        samples = random_channel(change_speed(samples, rate, rng.uniform(0.75, 1.3)), rate, rng, 5.0)
        return extract(add_background(samples, rate, rng, rng.uniform(10, 40)), rate, front_end)

    if reverse and front_end.pretrained:  # each of its frames knows which way the speech runs
        spoken = list(ordered_map(backwards, range(_REVERSED), jobs))
    else:
        spoken = [part.frames(at)[:: -1 if reverse else 1] for part in parts for at in range(len(part))]
    sounds = list(ordered_map(sound, range(_SOUNDS), jobs))
    speech, other = (sample_of(each, front_end, _BACKGROUND_FRAMES) for each in (spoken, sounds))
    return replace(estimate_background(front_end, speech, other), general=False)


def _negative_examples(
    negatives: Sequence[Utterance] | Features, front_end: FrontEnd, preset: Preset, seed: int, how: Resources
) -> Examples | None:
    if not len(negatives):
        return None
    features = negatives
    if not isinstance(features, Features):
        features = featurize(features, front_end, jobs=how.jobs, strict=how.strict, require_any=False)
    parts = [features.take(np.flatnonzero(features.lengths))]
    if not len(parts[0]):
        return None
    if not isinstance(negatives, Features):
        few = replace(preset, max_copies=4, target_seconds=400)
        [parts], _ = augmented(parts[0], [front_end], {}, few, seed=seed, jobs=how.jobs)
    log.info(f"{len(parts[0])} utterances whose text is <unk> or empty serve as negative examples")
    return Examples(join_features(parts), [index % FOLDS for index in range(len(parts[0]))] * len(parts))


def _about(detector: Detector, held_out: Calibration, originals: int) -> str:
    about = "threshold for spot and --reject auto: "
    if not held_out.words:
        return about + "not calibrated, as no word was recorded twice"
    kept = [ratio >= detector.centre for index, ratio in held_out.words.items() if index < originals]
    about += f"it keeps {sum(kept)} of {len(kept)} held-out recordings"
    if held_out.negatives:
        rejected = np.mean(np.array(held_out.negatives) < detector.centre)
        about += f", and rejects {rejected:.0%} of the negative examples"
    return about
