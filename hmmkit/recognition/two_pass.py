"""Recognition that adapts to each speaker with no transcripts: the first pass gives them."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import accumulate, pairwise

from hmmkit.adaptation.fmllr import FmllrEstimator, log_jacobian
from hmmkit.adaptation.speaker_adaptive_training import adaptive_form
from hmmkit.data.features import Features
from hmmkit.data.labels import Transcript
from hmmkit.data.shards import BATCH_FRAMES, in_batches
from hmmkit.data.speakers import by_speaker
from hmmkit.failures import Failure
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.model.projection import FrameView, Projection
from hmmkit.parallel import ordered_map
from hmmkit.search._search import Search
from hmmkit.search.decoder import Decoder, Recognised
from hmmkit.search.lattice_decoder import LatticeDecoder

_ROUNDS = 3  # of EM for a transform; one less after each of several passes
_CONFIDENT = 0.8  # the least posterior of a word that a transform is estimated from


def decode_adapted(
    decoder: Decoder,
    features: Features,
    *,
    passes: int = 2,
    unnamed: bool = True,
    jobs: int | None = None,
) -> tuple[Recognised, dict[str, Array]]:
    """As `Decoder.decode`, but each pass after the first has the transforms that the one before it gave.

    A speaker who says too little for a transform is recognised without one, by the model's own outputs. So is
    an utterance that names no speaker, unless `unnamed` makes it a speaker of its own.
    An utterance's score includes its transform's Jacobian, so that those of several models compare.
    """
    estimator = FmllrEstimator(adaptive_form(decoder.model))
    decoder.model.check_features(features)
    speakers, lengths = by_speaker(features.utterances), features.lengths.tolist()
    least = estimator.settings.diagonal_frames
    candidates = [
        name
        for name, indices in speakers.items()
        if sum(lengths[i] for i in indices) >= least and (unnamed or features.utterances[indices[0]].speaker)
    ]
    model, transforms = decoder.model, dict[str, Array]()
    prunings = decoder.rough_prunings(passes - 1)
    rounds = _ROUNDS if len(prunings) == 1 else _ROUNDS - 1
    for pruning in prunings:
        rough = LatticeDecoder.for_adaptation(decoder, pruning)
        indices = [index for speaker in candidates for index in speakers[speaker] if lengths[index]]
        senones = _best_senones(rough, model, features, indices, estimator.projections(transforms), jobs)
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


def _best_senones(
    rough: LatticeDecoder,
    model: Model,
    features: Features,
    indices: list[int],
    speakers: Mapping[str, Projection],
    jobs: int | None,
) -> dict[int, Array]:
    """The senone of each frame on the best path, or -1, for those of these utterances that have one."""
    view, lengths = FrameView(features, model.projection, speakers), features.lengths.tolist()

    def work(batch: list[int]) -> dict[int, Array]:
        search = rough.search(model, model.outputs.observe(view.stack(batch)))
        bounds = pairwise(accumulate((lengths[index] for index in batch), initial=0))
        found = {index: _trusted(rough, search, *span) for index, span in zip(batch, bounds, strict=True)}
        return {index: senones for index, senones in found.items() if senones is not None}

    batches = list(in_batches(indices, lengths, BATCH_FRAMES // 4))
    return {i: each for found in ordered_map(work, batches, jobs, "first pass") for i, each in found.items()}


def _trusted(decoder: LatticeDecoder, search: Search, start: int, end: int) -> Array | None:
    """The best path's senones. Under an n-gram, those of words with a low posterior are -1."""
    if decoder.task.ngram is None:
        paths = decoder.paths(search, start, end)
        return None if isinstance(paths, Failure) else paths[0].senones
    if isinstance(found := decoder.generate("", search, start, end), Failure):
        return None
    senones, clock = found.best.senones, decoder.model.clock
    for word in found.lattice.transcript().segments:
        if (word.confidence or 0) < _CONFIDENT:
            senones[clock.frame(word.start) : clock.frame(word.end)] = -1
    return senones
