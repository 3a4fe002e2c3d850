"""Recognition that adapts to each speaker with no transcripts: the first pass gives them."""

from dataclasses import replace
from functools import partial

from hmmkit.adaptation.fmllr import FmllrEstimator, log_jacobian
from hmmkit.adaptation.speaker_adaptive_training import adaptive_form
from hmmkit.data.features import Features
from hmmkit.data.labels import Transcript
from hmmkit.data.speakers import by_speaker
from hmmkit.failures import Failure
from hmmkit.model.outputs import Array
from hmmkit.model.projection import FrameView
from hmmkit.search._search import Search
from hmmkit.search.decoder import Decoder, Recognised
from hmmkit.search.lattice_decoder import LatticeGenerator, usual_lattice_beam

_ROUNDS = 3  # of EM for a transform; one less after each of several passes
_CONFIDENT = 0.8  # the least posterior of a word that a transform is estimated from


def decode_adapted(
    decoder: Decoder, features: Features, jobs: int | None = None
) -> tuple[Recognised, dict[str, Array]]:
    """As `Decoder.decode`, but each pass after the first has the transforms that the one before it gave.

    A speaker who says too little for a transform is recognised without one, by the model's own outputs. So is
    an utterance that names no speaker, unless `adapt` is set, which makes it a speaker of its own.
    An utterance's score includes its transform's Jacobian, so that those of several models compare.
    """
    estimator = FmllrEstimator(adaptive_form(decoder.model))
    decoder.model.check_features(features)
    speakers, lengths = by_speaker(features.utterances), features.lengths.tolist()
    unnamed = decoder.settings.adapt
    least = estimator.settings.diagonal_frames
    candidates = [
        name
        for name, indices in speakers.items()
        if sum(lengths[i] for i in indices) >= least and (unnamed or features.utterances[indices[0]].speaker)
    ]
    model, transforms = decoder.model, dict[str, Array]()
    prunings = decoder.rough_prunings(decoder.settings.passes - 1)
    rounds = _ROUNDS if len(prunings) == 1 else _ROUNDS - 1
    for pruning in prunings:
        rough = LatticeGenerator(decoder, pruning, usual_lattice_beam(decoder) / 2)
        view = FrameView(features, model.projection, estimator.projections(transforms))
        indices = [index for speaker in candidates for index in speakers[speaker]]
        paths = decoder.map_utterances(
            partial(_trusted, decoder, rough), model, view, indices, jobs, "first pass"
        )
        senones = {index: own for index, own in paths if own is not None}
        transforms = estimator.transforms(features, senones, transforms, rounds=rounds, jobs=jobs)
        model, candidates = estimator.model, list(transforms)

    jacobians = {i: log_jacobian(transform) for name, transform in transforms.items() for i in speakers[name]}
    adapted, plain = sorted(jacobians), [index for index in range(len(features)) if index not in jacobians]
    found, failures = decoder.decode(
        features.take(adapted), jobs=jobs, model=estimator.model, speakers=estimator.projections(transforms)
    )
    results = {
        index: [_raised(each, lengths[index] * jacobians[index]) for each in hypotheses]
        for index, hypotheses in zip(adapted, found, strict=True)
    }
    found, plain_failures = decoder.decode(features.take(plain), jobs=jobs)
    results.update(zip(plain, found, strict=True))
    return ([results[index] for index in range(len(features))], failures | plain_failures), transforms


def _raised(transcript: Transcript, gain: float) -> Transcript:
    return transcript if transcript.score is None else replace(transcript, score=transcript.score + gain)


def _trusted(
    decoder: Decoder, rough: LatticeGenerator, index: int, search: Search, frames: Array, start: int
) -> Array | None:
    """The best path's senones. Under an n-gram, those of words with a low posterior are -1."""
    end = start + len(frames)
    if decoder.task.ngram is None:
        paths = decoder.paths(search, start, end, pruning=rough.pruning)
        return None if isinstance(paths, Failure) else paths[0].senones
    if isinstance(found := rough.generate("", search, start, end), Failure):
        return None
    senones, clock = found.best.senones, decoder.model.clock
    for word in found.lattice.transcript().segments:
        if (word.confidence or 0) < _CONFIDENT:
            senones[clock.frame(word.start) : clock.frame(word.end)] = -1
    return senones
