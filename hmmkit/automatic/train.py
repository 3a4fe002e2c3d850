"""From a corpus to a good model in one call."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from hmmkit.automatic.augmentation import SPEED_COPY_SECONDS, speed_copies
from hmmkit.automatic.boundary_model import BOUNDARY_PASSES, with_boundary_model
from hmmkit.automatic.cross_validation import TRAINED_FRAMES, Estimate, estimate_error, trial_size
from hmmkit.automatic.plan import AUGMENTATION, BOUNDARIES, CROSS_VALIDATION, DETECTOR, TRAINING, Plan
from hmmkit.automatic.presets import Preset
from hmmkit.automatic.quiet import quiet_steps
from hmmkit.automatic.rejection import with_detector
from hmmkit.automatic.speech import Corpus, Speech, training_speech, versions_of
from hmmkit.automatic.stages import build
from hmmkit.automatic.summary import about_front_end, about_model, seconds_of
from hmmkit.automatic.transcripts import Words
from hmmkit.automatic.triphones import train_triphones
from hmmkit.automatic.word_times import timed_words, word_states
from hmmkit.data.features import Features, join_features
from hmmkit.data.labels import Labels
from hmmkit.errors import UsageError
from hmmkit.failures import report_skipped
from hmmkit.frontend.word_span import WordSpan
from hmmkit.language.lexicon import Lexicon
from hmmkit.language.tags import language_tag
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.progress import Task
from hmmkit.supervision.own_language import with_own_language
from hmmkit.supervision.supervision_set import TOO_SHORT
from hmmkit.training.init.flat import WORD_STATES, Structure
from hmmkit.training.runner import Resources, staged, unsharded

log = logging.getLogger(__name__)

_BOUNDARY_SECONDS = 600  # of speech for a recogniser's boundary model, which is a small part of its job
_HIGH_WER = 10.0  # percent; from here on, the encoder is suggested


def train(
    corpus: Corpus,
    *,
    lexicon: Lexicon | None = None,
    labels: Labels | None = None,
    encoder: str | Path | None = None,
    purpose: Literal["recognition", "alignment"] = "recognition",
    language: str | None = None,
    seed: int = 0,
    resources: Resources | None = None,
) -> Model:
    """Choose a front end and a model's size for this speech, train the model, and estimate its error.

    Without a lexicon each word gets an HMM of its own. Features, unlike audio, are used as they are.
    `encoder` names a pretrained front end, such as "whisper-base", to use in place of cepstra.
    Text is read as written in `language`, unknown words are guessed, and recordings of over a minute are cut.
    Utterances whose text is empty or "<unk>" show what to reject.
    If the `purpose` is alignment, all is chosen for boundaries, and there is no error estimate or detector.
    """
    if purpose not in ("recognition", "alignment"):
        raise UsageError(f"a model is for 'recognition' or for 'alignment', not for {purpose!r}")
    resources = resources or Resources()
    speech = training_speech(
        corpus,
        labels,
        Words(lexicon, language and language_tag(language)),
        encoder,
        purpose == "alignment",
        resources,
    )
    features, preset, triphones = speech.features, speech.preset, speech.suits_triphones
    first = features.utterances[0].words  # if all say this, no word can be wrong
    tested = not preset.alignment and any(u.words != first for u in features.utterances)
    with_speeds = speech.own_cepstra and triphones and seconds_of(features) <= SPEED_COPY_SECONDS
    with_boundaries = preset.alignment or (speech.own_cepstra and speech.phone_sentences)
    with Plan(speech, speed_copies=2 * with_speeds, tested=tested, boundaries=with_boundaries) as plan:
        with plan.stage(AUGMENTATION, parts=1 + 2 * with_speeds):
            speeds = staged(resources, speed_copies, features, jobs=resources.jobs) if with_speeds else []
            versions, spans = versions_of(speech, seed, resources)
        recipe = _recipe(speech, spans, resources)
        with plan.stage(CROSS_VALIDATION, parts=len(versions)), unsharded(resources):
            estimates = [staged(resources, _estimate, each, recipe) if tested else None for each in versions]
        version, estimate = versions[best := _best(estimates)], estimates[best]
        short = np.flatnonzero(features.lengths < recipe.shortest).tolist()
        report_skipped({features.utterances[at].id: TOO_SHORT for at in short}, strict=resources.strict)
        with plan.stage(TRAINING):
            model = staged(resources, recipe.trained, version, range(len(features)), speeds)
        model = with_own_language(replace(model, lexicon=model.lexicon.in_language(language)), features)
        log.info(f"chose {about_front_end(version[0])}; {about_model(model)}")
        if estimate is not None:
            model = _with_estimate(model, estimate, features, suggest_encoder=speech.own_cepstra)
        if not preset.alignment:
            with plan.stage(DETECTOR, parts=3):
                model = staged(
                    resources, with_detector, model, version, speech.negatives, preset, seed, resources
                )
        if with_boundaries:
            with plan.stage(BOUNDARIES, parts=BOUNDARY_PASSES), unsharded(resources):
                model = _with_boundaries(model, speech, recipe)
    facts = {
        "seed": seed,
        "purpose": purpose if preset.alignment else None,
        "sentences": preset.sentences or None,
        "copies": len(versions[0]) - 1 + len(speeds),
        "estimate": str(estimate) if estimate else None,
    }
    return model.after("train", **facts, features=features.fingerprint)


@dataclass(frozen=True)
class _Recipe:
    """How to train a model on any selection of the utterances."""

    structure: Structure
    preset: Preset
    triphones: bool
    spans: dict[str, WordSpan]
    shortest: Array  # the frames that each utterance needs
    resources: Resources

    def trained(
        self, version: list[Features], indices: Sequence[int], speeds: Sequence[Features] = ()
    ) -> Model:
        """`version` is the speech and its distorted copies."""
        version, wanted = [version[0], *speeds, *version[1:]], np.asarray(indices)
        fitting = [wanted[each.lengths[wanted] >= self.shortest[wanted]] for each in version]
        parts = [each.take(chosen) for each, chosen in zip(version, fitting, strict=True)]
        how = self.structure, self.preset, self.resources
        if self.triphones:
            with Task(parts=100):
                return train_triphones(parts[: 1 + len(speeds)], parts[1 + len(speeds) :], *how)
        speech, needs = (
            replace(join_features(parts), name=parts[0].name),
            self.shortest[np.concatenate(fitting)],
        )
        times = timed_words(speech, self.spans, needs.tolist()) if self.spans else None
        with Task(parts=100):
            return build(parts[0], speech, len(parts) - 1, times, *how)


def _recipe(speech: Speech, spans: dict[str, WordSpan], resources: Resources) -> _Recipe:
    """Each whole word gets states to suit its duration."""
    structure, shortest = Structure(lexicon=speech.lexicon), speech.shortest
    if speech.lexicon is None:
        with quiet_steps():
            states = staged(resources, word_states, speech.features, spans, speech.preset, resources)
        structure, utterances = Structure(states=states), speech.features.utterances
        shortest = np.array([sum(states.get(w, WORD_STATES) for w in u.words) for u in utterances])
    return _Recipe(structure, speech.preset, speech.suits_triphones, spans, shortest, resources)


def _with_boundaries(model: Model, speech: Speech, recipe: _Recipe) -> Model:
    aligning, how = speech.preset.alignment, recipe.resources
    options = (
        {"augment": speech.own_cepstra} if aligning else {"augment": False, "seconds": _BOUNDARY_SECONDS}
    )
    return staged(how, with_boundary_model, model, speech.features, recipe.structure, how, **options)


def _estimate(version: list[Features], recipe: _Recipe) -> Estimate | None:
    """Cross-validate one front end, with as many copies and rounds as are quick."""
    preset, resources = recipe.preset, recipe.resources
    size, rounds = trial_size(int(version[0].lengths.sum()), len(version), sentences=preset.sentences)
    trial = version[:size]
    with quiet_steps("hmmkit.adaptation", "hmmkit.recognition", train_triphones.__module__):
        estimate = estimate_error(
            trial[0], partial(staged, resources, recipe.trained, trial), rounds=rounds, jobs=resources.jobs
        )
    log.info(f"{about_front_end(version[0])}: {estimate or 'too little speech to hold any out'}")
    return estimate


def _with_estimate(model: Model, estimate: Estimate, features: Features, *, suggest_encoder: bool) -> Model:
    """Log it, and keep any decoder weights that it chose."""
    seen = "two thirds" if 2 * features.lengths.sum() <= 3 * TRAINED_FRAMES else "a sample"
    log.info(f"estimate, from models that saw {seen} of the speech: {estimate}")
    if estimate.weights is not None:
        model = replace(model, lm_weight=estimate.weights[0], insertion_penalty=estimate.weights[1])
        log.info("chose on that speech: language model weight %g, insertion penalty %g", *estimate.weights)
    if suggest_encoder and (estimate.score.wer or 0) >= _HIGH_WER:
        log.info("that is high: --encoder whisper-base often makes far fewer errors (a 290 MB download)")
    return model


def _best(estimates: Sequence[Estimate | None]) -> int:
    """The first, unless another has fewer errors by more than their standard deviation."""
    errors = [estimate.score.errors if estimate else 0 for estimate in estimates]
    return errors.index(min(errors)) if min(errors) < errors[0] - errors[0] ** 0.5 else 0
