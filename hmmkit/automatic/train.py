"""From a corpus to a good model in one call."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from hmmkit.automatic.augmentation import augmented
from hmmkit.automatic.cross_validation import estimate_error, has_speakers
from hmmkit.automatic.stages import ROUGH_STATES, build, word_states
from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError
from hmmkit.failures import report_skipped
from hmmkit.formats.load_front_end import load_front_end
from hmmkit.frontend.extraction import featurize
from hmmkit.frontend.settings import FrontEnd
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.model import Model
from hmmkit.search.supervision.references import cut_at_pauses, with_label_text
from hmmkit.search.supervision.supervision_set import TOO_SHORT, SupervisionSet
from hmmkit.training.init.flat import WORD_STATES, Structure, flat_model
from hmmkit.training.runner import Resources

log = logging.getLogger(__name__)

_TARGET_FRAMES = 450_000  # copies make the speech up to this much: 75 minutes
_TRIAL_FRAMES = 250_000  # and up to this much for the models that are tried on held-out speech
_MAX_COPIES = 12
_HELD_OUT_FRAMES = 2_000_000  # that the rounds of one estimate may train on
_STEPS = ("hmmkit.training", "hmmkit.search", "hmmkit.failures")  # loggers


def train(
    corpus: Sequence[Utterance] | Features,
    *,
    lexicon: Lexicon | None = None,
    labels: Labels | None = None,
    seed: int = 0,
    resources: Resources | None = None,
) -> Model:
    """Choose a front end and a model's size for this speech, train the model, and estimate its error.

    Without a lexicon each word gets an HMM of its own. Features, unlike audio, are used as they are.
    """
    resources = resources or Resources()
    features, shortest = _usable(_features_of(corpus, labels, resources), lexicon, resources.strict)
    sentences = _are_sentences(features.utterances)
    log.info(_about_speech(features))
    versions = [[features]] if isinstance(corpus, Features) else _versions(features, seed, resources.jobs)
    structure = Structure(lexicon=lexicon)
    if lexicon is None:
        with _quiet_steps():
            structure = Structure(states=(states := word_states(features, resources)))
        shortest = [sum(states.get(word, WORD_STATES) for word in u.words) for u in features.utterances]
    spans = zip(features.utterances, features.lengths, shortest, strict=True)
    too_short = {u.id: TOO_SHORT for u, length, least in spans if length < least}

    def trained(version: list[Features], indices: Sequence[int]) -> Model:
        original, *copies = (
            each.take([i for i in indices if each.lengths[i] >= shortest[i]]) for each in version
        )
        return build(original, copies, structure, resources, sentences=sentences)

    estimates = []
    frames = int(features.lengths.sum())
    for version in versions:
        trial = version[: max(1, round(_TRIAL_FRAMES / frames))]
        rounds = max(1, _HELD_OUT_FRAMES // (frames * len(trial) * (4 if sentences else 1)))
        with _quiet_steps():
            estimate = estimate_error(trial[0], partial(trained, trial), rounds=rounds, jobs=resources.jobs)
        log.info(f"{_about_front_end(version[0])}: {estimate or 'too little speech to hold any out'}")
        estimates.append(estimate)
    best = min(range(len(versions)), key=lambda at: found.score.errors if (found := estimates[at]) else 0)
    report_skipped(too_short, strict=resources.strict)
    model, estimate = trained(versions[best], range(len(features))), estimates[best]
    log.info(f"chose {_about_front_end(versions[best][0])}; {_about_model(model)}")
    if estimate is not None:
        log.info(f"estimate, from models that saw two thirds of the speech: {estimate}")
    facts = {"seed": seed, "copies": len(versions[0]) - 1, "estimate": str(estimate) if estimate else None}
    return model.after("train", **facts, features=features.fingerprint)


def _are_sentences(utterances: Sequence[Utterance]) -> bool:
    """Whether most of the words are said among others."""
    lengths = [len(utterance.words) for utterance in utterances]
    return sum(length for length in lengths if length > 1) > lengths.count(1)


def _features_of(
    corpus: Sequence[Utterance] | Features, labels: Labels | None, resources: Resources
) -> Features:
    if isinstance(corpus, Features):
        report_skipped(corpus.failures, strict=resources.strict)
        return (
            corpus if labels is None else corpus.with_utterances(with_label_text(corpus.utterances, labels))
        )
    utterances = corpus if labels is None else list(cut_at_pauses(corpus, labels))
    front_end = load_front_end("sentences" if _are_sentences(utterances) else "words")
    features = featurize(utterances, front_end, jobs=resources.jobs, strict=resources.strict)
    return replace(
        features, name=utterances[0].origin.rpartition(":")[0] or utterances[0].origin or "the corpus"
    )


def _usable(features: Features, lexicon: Lexicon | None, strict: bool) -> tuple[Features, list[float]]:
    """The utterances that a model can learn from, and the frames that each needs. The others are listed."""
    rough = flat_model(features, Structure(lexicon=lexicon, states=None if lexicon else ROUGH_STATES))
    found = SupervisionSet(rough, features, None)
    report_skipped({n: why for n, why in found.skipped.items() if n not in features.failures}, strict=strict)
    shortest = {index: found.min_frames(own[0]) for index, own in enumerate(found.by_utterance) if own}
    if not shortest:
        raise InputError(f"{features.name}: no utterance is left to train on")
    return features.take(list(shortest)), list(shortest.values())


def _versions(features: Features, seed: int, jobs: int | None) -> list[list[Features]]:
    """The speech and its copies, through each front end that is worth trying."""
    front_ends = [FrontEnd.from_dict(features.front_end)]
    if has_speakers(features.utterances) and not _are_sentences(features.utterances):
        # The usual one gives up some of the word to resist microphones and rumble. That may not pay.
        front_ends.append(replace(front_ends[0], mean_share=0.0, energy="log"))
    count = min(_MAX_COPIES, max(0, round(_TARGET_FRAMES / features.lengths.sum()) - 1))
    if count:
        log.info(f"data augmentation (speed, vocal tract, channel, reverberation, noise): {count} copies")
    elif len(front_ends) == 1:
        return [[features]]
    return augmented(features, front_ends, count, seed=seed, jobs=jobs)


@contextmanager
def _quiet_steps() -> Iterator[None]:
    """Keep the passes of trial models out of the log."""
    steps = {(step := logging.getLogger(name)): step.level for name in _STEPS}
    for step in steps:
        step.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for step, level in steps.items():
            step.setLevel(level)


def _about_speech(features: Features) -> str:
    words = {word for utterance in features.utterances for word in utterance.words}
    speakers = {utterance.speaker for utterance in features.utterances} - {None}
    minutes = features.lengths.sum() * FrontEnd.from_dict(features.front_end).frame_shift / 60
    size = f"{len(features)} utterances, {minutes:.1f} minutes"
    return f"{size}, {len(words)} words, {len(speakers)} named speakers"


def _about_front_end(features: Features) -> str:
    front_end = FrontEnd.from_dict(features.front_end)
    if front_end.kind == "external":
        return "the given features"
    removed = front_end.mean_share * (front_end.normalise != "none")
    kind = f"{front_end.kind} at {front_end.rate} Hz"
    return f"{kind} with {removed:.0%} of the mean removed (energy: {front_end.energy})"


def _about_model(model: Model) -> str:
    hmm_set = model.hmm_set
    hmms = [hmm for unit, hmm in hmm_set.hmms.items() if unit.phone != hmm_set.silence]
    states = sorted({len(hmm.senones) for hmm in hmms})
    whole = all(prons[0].phones == (word,) for word, prons in model.lexicon.entries.items())
    units = "whole words" if whole else "tied triphones" if hmm_set.context.left else "phones"
    return (
        f"{units} of {states[0]}{f' to {states[-1]}' if states[1:] else ''} states; "
        f"{model.outputs.senones} senones with mixtures of up to {model.outputs.components}"
        f"{'; LDA and MLLT' if model.projection else ''}"
    )
