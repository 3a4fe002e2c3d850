"""From a corpus to a good model in one call."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from hmmkit.automatic.augmentation import SPEED_COPY_SECONDS, augmented, copy_count, speed_copies
from hmmkit.automatic.boundary_model import BOUNDARY_PASSES, with_boundary_model
from hmmkit.automatic.cross_validation import (
    TRAINED_FRAMES,
    Estimate,
    estimate_error,
    has_speakers,
    trial_size,
)
from hmmkit.automatic.plan import AUGMENTATION, BOUNDARIES, CROSS_VALIDATION, DETECTOR, TRAINING, Plan
from hmmkit.automatic.preparation import prepared_features, prepared_utterances
from hmmkit.automatic.presets import Preset, preset_for
from hmmkit.automatic.quiet import quiet_steps
from hmmkit.automatic.rejection import fixed_phrases, with_detector
from hmmkit.automatic.stages import CONTEXT_SECONDS, build, is_adaptive, speakers_say_enough
from hmmkit.automatic.triphones import train_triphones
from hmmkit.automatic.word_times import ROUGH_STATES, timed_words, word_spans, word_states
from hmmkit.data.features import Features, front_end_difference, join_features
from hmmkit.data.labels import Labels
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, UsageError
from hmmkit.failures import Failure, report_skipped
from hmmkit.formats.load_front_end import load_encoder, load_front_end
from hmmkit.frontend.audio import duration_or_zero
from hmmkit.frontend.extraction import featurize
from hmmkit.frontend.settings import FrontEnd
from hmmkit.frontend.word_span import WordSpan
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.progress import Task
from hmmkit.search.supervision.references import cut_at_pauses, with_label_text
from hmmkit.search.supervision.supervision_set import TOO_SHORT, SupervisionSet
from hmmkit.training.init.flat import WORD_STATES, Structure, flat_model
from hmmkit.training.runner import Part, Resources, Runner, staged, unsharded

log = logging.getLogger(__name__)

Corpus = Sequence[Utterance] | Features

_BOUNDARY_SECONDS = 600  # of speech for a recogniser's boundary model, which is a small part of its job
_HIGH_WER = 10.0  # percent; from here on, the encoder is suggested


def train(
    corpus: Corpus,
    *,
    lexicon: Lexicon | None = None,
    labels: Labels | None = None,
    encoder: str | Path | None = None,
    purpose: Literal["recognition", "alignment"] = "recognition",
    seed: int = 0,
    resources: Resources | None = None,
) -> Model:
    """Choose a front end and a model's size for this speech, train the model, and estimate its error.

    Without a lexicon each word gets an HMM of its own. Features, unlike audio, are used as they are.
    `encoder` names a pretrained front end, such as "whisper-base", to use in place of cepstra.
    Text is read as written, unknown words are guessed, and recordings of over a minute are cut.
    Utterances whose text is empty or "<unk>" show what to reject.
    If the `purpose` is alignment, all is chosen for boundaries, and there is no error estimate or detector.
    """
    if purpose not in ("recognition", "alignment"):
        raise UsageError(f"a model is for 'recognition' or for 'alignment', not for {purpose!r}")
    aligning = purpose == "alignment"
    resources, from_audio = resources or Resources(), not isinstance(corpus, Features)
    negatives: Corpus
    if isinstance(corpus, Features):
        features, negatives, lexicon = _given_features(corpus, labels, lexicon, encoder, resources)
    else:
        features, negatives, lexicon = staged(
            resources, _extracted, list(corpus), labels, lexicon, encoder, aligning, resources
        )
    usable, shortest = staged(resources, _usable, features, lexicon, resources)
    features = features.take(usable)
    encoded = features.front_end["kind"] == "encoder"
    preset = preset_for(
        sentences=_are_sentences(features.utterances, lexicon), encoder=encoded, alignment=aligning
    )
    spans: dict[str, WordSpan] = {}
    if from_audio and not preset.sentences:
        spans, kept = staged(resources, _with_speech, features, resources)
        features, shortest = features.take(kept), shortest[kept]
    log.info(_about_speech(features))
    of_phones = lexicon is not None
    triphones = preset.sentences and of_phones and not aligning and _seconds(features) >= CONTEXT_SECONDS
    cepstra = from_audio and not encoded
    recognises_sentences = cepstra and preset.sentences and of_phones and not aligning
    if recognises_sentences:
        features = _with_suitable_cepstra(features, triphones, is_adaptive(features, preset), resources)
    first = features.utterances[0].words
    tested = not aligning and any(u.words != first for u in features.utterances)  # else no word can be wrong
    front_ends = _front_ends(features, preset) if from_audio else []
    with_speeds = cepstra and triphones and _seconds(features) <= SPEED_COPY_SECONDS
    with_boundaries = aligning or recognises_sentences
    plan = Plan(
        int(features.lengths.sum()),
        preset,
        copies=copy_count(features, preset) if from_audio else 0,
        front_ends=max(1, len(front_ends)),
        speed_copies=2 * with_speeds,
        triphones=triphones,
        tested=tested,
        boundaries=with_boundaries,
    )
    with plan:
        with plan.stage(AUGMENTATION, parts=1 + 2 * with_speeds):
            speeds = staged(resources, speed_copies, features, jobs=resources.jobs) if with_speeds else []
            versions = [[features]]
            if from_audio:
                versions, spans = _versions(features, front_ends, spans, preset, seed, resources)
        structure = Structure(lexicon=lexicon)
        if lexicon is None:
            with quiet_steps():
                states = staged(resources, word_states, features, spans, preset, resources)
            structure = Structure(states=states)
            shortest = np.array(
                [sum(states.get(w, WORD_STATES) for w in u.words) for u in features.utterances]
            )

        recipe = _Recipe(structure, preset, triphones, spans, shortest, resources)
        with plan.stage(CROSS_VALIDATION, parts=len(versions)), unsharded(resources):
            estimates = [staged(resources, _estimate, each, recipe) if tested else None for each in versions]
        version, estimate = versions[best := _best(estimates)], estimates[best]
        short = np.flatnonzero(features.lengths < shortest).tolist()
        report_skipped({features.utterances[at].id: TOO_SHORT for at in short}, strict=resources.strict)
        with plan.stage(TRAINING):
            model = staged(resources, recipe.trained, version, range(len(features)), speeds)
        log.info(f"chose {_about_front_end(version[0])}; {_about_model(model)}")
        if estimate is not None:
            model = _with_estimate(model, estimate, features, suggest_encoder=cepstra)
        if not aligning:
            with plan.stage(DETECTOR, parts=3):
                model = staged(resources, with_detector, model, version, negatives, preset, seed, resources)
        if with_boundaries:
            options = {"augment": cepstra} if aligning else {"augment": False, "seconds": _BOUNDARY_SECONDS}
            with plan.stage(BOUNDARIES, parts=BOUNDARY_PASSES), unsharded(resources):
                model = staged(
                    resources, with_boundary_model, model, features, structure, resources, **options
                )
    facts = {
        "seed": seed,
        "purpose": purpose if aligning else None,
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


def _estimate(version: list[Features], recipe: _Recipe) -> Estimate | None:
    """Cross-validate one front end, with as many copies and rounds as are quick."""
    preset, resources = recipe.preset, recipe.resources
    size, rounds = trial_size(int(version[0].lengths.sum()), len(version), sentences=preset.sentences)
    trial = version[:size]
    with quiet_steps("hmmkit.adaptation", "hmmkit.recognition", train_triphones.__module__):
        estimate = estimate_error(
            trial[0], partial(staged, resources, recipe.trained, trial), rounds=rounds, jobs=resources.jobs
        )
    log.info(f"{_about_front_end(version[0])}: {estimate or 'too little speech to hold any out'}")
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


def _are_sentences(utterances: Sequence[Utterance], lexicon: Lexicon | None) -> bool:
    """Whether most of the words are said among others. Whole words in fixed phrases count as isolated."""
    lengths = [len(utterance.words) for utterance in utterances]
    among_others = sum(length for length in lengths if length > 1) > lengths.count(1)
    return among_others and not (lexicon is None and fixed_phrases(utterances))


def _given_features(
    corpus: Features,
    labels: Labels | None,
    lexicon: Lexicon | None,
    encoder: str | Path | None,
    how: Resources,
) -> tuple[Features, Features, Lexicon | None]:
    """The features of the speech to train on, the negative examples, and the lexicon with its guesses."""
    if encoder is not None:
        raise UsageError(f"--encoder needs audio, and {corpus.name} holds features; give the corpus table")
    report_skipped(corpus.failures, strict=how.strict)
    corpus = corpus.with_utterances(with_label_text(corpus.utterances, labels)) if labels else corpus
    positive, negative = _divided(corpus.utterances, corpus.name)
    features, lexicon = prepared_features(corpus.take(positive), lexicon, how)
    return features, corpus.take(negative), lexicon


def _extracted(
    corpus: Sequence[Utterance],
    labels: Labels | None,
    lexicon: Lexicon | None,
    encoder: str | Path | None,
    aligning: bool,
    how: Resources,
) -> tuple[Features, list[Utterance], Lexicon | None]:
    """The same from audio."""
    origin = corpus[0].origin if corpus else ""
    name = origin.rpartition(":")[0] or origin or "the corpus"
    utterances = corpus if labels is None else list(cut_at_pauses(corpus, labels))
    speech, negatives = ([utterances[at] for at in indices] for indices in _divided(utterances, name))
    speech, lexicon = prepared_utterances(speech, lexicon, how)
    if encoder is not None:
        front_end = load_encoder(encoder)
    elif aligning or not _are_sentences(speech, lexicon):
        front_end = load_front_end("alignment" if aligning else "isolated-words")
    else:
        # The headers nearly always foretell the choice that the frames will make, and save a second analysis.
        seconds = np.array([duration_or_zero(utterance) for utterance in speech])
        triphones = lexicon is not None and seconds.sum() >= CONTEXT_SECONDS
        frames = seconds / load_front_end("sentences").frame_shift
        front_end = _sentence_cepstra(triphones, speakers_say_enough(speech, frames))
    return _featurized(speech, front_end, name, how), negatives, lexicon


def _featurized(speech: Sequence[Utterance], front_end: FrontEnd, name: str, how: Resources) -> Features:
    features = featurize(speech, front_end, jobs=how.jobs, scheduler=how.scheduler, strict=how.strict)
    return replace(features, name=name)


def _sentence_cepstra(triphones: bool, adaptive: bool) -> FrontEnd:
    """For triphones, those that suit LDA and, if they are to be adapted to, with CMVN by speaker."""
    front_end = load_front_end("sentences")
    if triphones:
        front_end = replace(front_end, spectrum="power")
    return replace(front_end, normalise_by="speaker") if triphones and adaptive else front_end


def _with_suitable_cepstra(features: Features, triphones: bool, adaptive: bool, how: Resources) -> Features:
    """The same speech, analysed again if what was left of it calls for other cepstra."""
    used = FrontEnd.from_dict(features.front_end)
    wanted = _sentence_cepstra(triphones, adaptive).at_rate(used.rate or 0)
    if not front_end_difference(wanted.to_dict(), features.front_end):
        return features
    return staged(how, _featurized, list(features.utterances), wanted, features.name, how)


def _divided(utterances: Sequence[Utterance], name: str) -> tuple[list[int], list[int]]:
    """The indices of the utterances that may hold words, and of the negative examples."""
    negative = [utterance.is_negative for utterance in utterances]
    if all(negative):
        raise InputError(f"{name}: has no transcripts; fill in the text column, or give labels with -l")
    return [at for at, own in enumerate(negative) if not own], [at for at, own in enumerate(negative) if own]


def _usable(features: Features, lexicon: Lexicon | None, how: Resources) -> tuple[Array, Array]:
    """The utterances that a model can learn from, and the frames that each needs. The others are listed."""
    rough = flat_model(features, Structure(lexicon=lexicon, states=None if lexicon else ROUGH_STATES))
    with Runner(features) as runner:
        needs = list(runner.each(_needs, rough))
    failed = {features.utterances[at].id: own for at, own in enumerate(needs) if isinstance(own, Failure)}
    report_skipped({n: why for n, why in failed.items() if n not in features.failures}, strict=how.strict)
    usable = [at for at, own in enumerate(needs) if not isinstance(own, Failure)]
    if not usable:
        raise InputError(f"{features.name}: no utterance is left to train on")
    return np.array(usable), np.array([needs[at] for at in usable])


def _needs(part: Part, model: Model) -> Iterator[float | Failure]:
    found = SupervisionSet(model, part.features, None)
    for at, own in enumerate(found.by_utterance):
        yield found.min_frames(own[0]) if own else found.skipped[part.features.utterances[at].id]


def _with_speech(features: Features, how: Resources) -> tuple[dict[str, WordSpan], list[int]]:
    """Where the words are, and the utterances that hold more than background. The others are listed."""
    spans, silent = word_spans(features, how.jobs, phrases=bool(fixed_phrases(features.utterances)))
    report_skipped(silent, strict=how.strict)
    return spans, [index for index, utterance in enumerate(features.utterances) if utterance.id not in silent]


def _front_ends(features: Features, preset: Preset) -> list[FrontEnd]:
    """That of the features, and any other that is worth trying."""
    front_ends = [FrontEnd.from_dict(features.front_end)]
    if has_speakers(features.utterances) and not (preset.sentences or preset.encoder or preset.alignment):
        # The usual one gives up some of the word to resist microphones and noise, which may be absent.
        plain = load_front_end("words", overrides=["mean_share=0", "energy=log"])
        front_ends.append(plain.at_rate(front_ends[0].rate or 0))
    return front_ends


def _versions(
    features: Features,
    front_ends: list[FrontEnd],
    spans: dict[str, WordSpan],
    preset: Preset,
    seed: int,
    how: Resources,
) -> tuple[list[list[Features]], dict[str, WordSpan]]:
    """The speech and its copies through each front end, and the spans of them all."""
    if not (count := copy_count(features, preset)):
        others = (
            staged(how, _featurized, list(features.utterances), each, features.name, how)
            for each in front_ends[1:]
        )
        return [[each] for each in (features, *others)], spans
    log.info(f"data augmentation (speed, vocal tract, channel, reverberation, noise): {count} copies")
    return staged(how, augmented, features, front_ends, spans, preset, seed=seed, jobs=how.jobs)


def _seconds(features: Features) -> float:
    return float(features.lengths.sum() * FrontEnd.from_dict(features.front_end).frame_shift)


def _about_speech(features: Features) -> str:
    words = {word for utterance in features.utterances for word in utterance.words}
    speakers = {utterance.speaker for utterance in features.utterances} - {None}
    size = f"{len(features)} utterances, {_seconds(features) / 60:.1f} minutes"
    return f"{size}, {len(words)} words, {len(speakers)} named speakers"


def _about_front_end(features: Features) -> str:
    front_end = FrontEnd.from_dict(features.front_end)
    if front_end.kind == "external":
        return "the given features"
    if front_end.kind == "encoder":
        return f"layer {front_end.layer} of {front_end.encoder}"
    removed = front_end.mean_share * (front_end.normalise != "none")
    kind = f"{front_end.kind} at {front_end.rate} Hz"
    return f"{kind} with {removed:.0%} of the mean removed (energy: {front_end.energy})"


def _about_model(model: Model) -> str:
    hmm_set = model.hmm_set
    hmms = [hmm for unit, hmm in hmm_set.hmms.items() if unit.phone != hmm_set.silence]
    states = sorted({len(hmm.senones) for hmm in hmms})
    whole = all(prons[0].phones == (word,) for word, prons in model.lexicon.entries.items())
    units = "whole words" if whole else "tied triphones" if hmm_set.context.left else "phones"
    mllt = model.front_end.kind != "encoder" or hmm_set.context.across_words
    transforms = "; LDA and MLLT" if mllt else "; LDA"
    return (
        f"{units} of {states[0]}{f' to {states[-1]}' if states[1:] else ''} states; "
        f"{model.outputs.senones} senones with mixtures of up to {model.outputs.components}"
        f"{transforms if model.projection else ''}"
        f"{'; speaker-adaptive' if model.adaptive_outputs else ''}"
    )
