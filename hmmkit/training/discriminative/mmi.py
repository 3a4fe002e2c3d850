"""Boosted maximum mutual information (MMI) training on lattices."""

import logging
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from hmmkit.errors import InputError
from hmmkit.failures import Failure, messages
from hmmkit.language.building import spoken_sentences
from hmmkit.language.estimation import estimate_ngram
from hmmkit.language.ngram import MARKS
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Occupancy, prefixed, unprefixed
from hmmkit.progress import tracked
from hmmkit.search._lattice import best_links, closest_links, through
from hmmkit.search.aligner import Aligner, Batch
from hmmkit.supervision.oov import look_up
from hmmkit.supervision.references import references_of
from hmmkit.supervision.vocabulary import SENTENCE_MARKS
from hmmkit.training.discriminative.corpora import Adapted, Corpus, Speakers
from hmmkit.training.discriminative.extended_baum_welch import extended_baum_welch
from hmmkit.training.discriminative.settings import Correction
from hmmkit.training.discriminative.training_lattices import AlignedLattice, TrainingLattices
from hmmkit.training.pass_log import development_errors
from hmmkit.training.runner import Resources, Runner
from hmmkit.training.statistics import Statistics
from hmmkit.training.tying.backoff import with_fresh_backoffs

log = logging.getLogger(__name__)

ITERATIONS = 4
KAPPA = 0.5  # over the language model weight; flatter posteriors than decoding's generalise better
_SIDES = {"numerator": 1, "denominator": -1}
_NEGLIGIBLE = 1e-3  # of a frame


def train_mmi(
    model: Model,
    corpora: list[Corpus],
    settings: Correction,
    resources: Resources | None,
    adapted: Adapted | None = None,
) -> Model:
    """Train on the first corpus. A second is for development, and chooses the iteration.

    With `adapted`, that form makes the lattices, and both sets of outputs are trained on them.
    """
    task = (
        settings
        if settings.has_task
        else replace(settings, language=_weak_language(model, corpora[0], settings))
    )
    plain = Adapted(model, [{} for _ in corpora])
    source = adapted or plain
    with ExitStack() as stack:
        sets = [
            (stack.enter_context(Runner(*corpus, resources)), TrainingLattices(source.model, task, speakers))
            for corpus, speakers in zip(corpora, source.speakers, strict=True)
        ]
        trained, facts = _iterate(source, sets, settings)
        if adapted:
            log.info("now the speaker-independent outputs, on the same lattices")
            trained = replace(_iterate(plain, sets, settings)[0], adaptive_outputs=trained.outputs)
    return trained.after("correct", **settings.facts(), features=corpora[0].features.fingerprint, **facts)


def _weak_language(model: Model, corpus: Corpus, settings: Correction) -> Any:
    """A unigram of the transcripts, so that many words compete. Isolated words need none."""
    references = [each for each in references_of(*corpus) if each]
    sentences = [[w for w in each.words if w not in SENTENCE_MARKS and w not in MARKS] for each in references]
    if all(each.timed or len(words) <= 1 for each, words in zip(references, sentences, strict=True)):
        return None
    lexicon = settings.lexicon or model.lexicon
    spoken = spoken_sentences(sentences, lexicon.entries, complete=True, language=model.lexicon.language)
    spelling = look_up({word for words in spoken for word in words}, lexicon).spelling
    known = ([spelling[word] for word in words if word in spelling] for words in spoken)
    return estimate_ngram(known, order=1, smoothing="witten-bell")


def _iterate(
    start: Adapted, sets: list[tuple[Runner, TrainingLattices]], settings: Correction
) -> tuple[Model, dict[str, Any]]:
    """The model that is kept, and its history's facts."""
    model = kept_model = start.model
    last = ITERATIONS if settings.iterations is None else settings.iterations
    curve: list[dict[str, Any]] = []
    kept, first = 0, 0.0

    def one_pass(corpus: int, counting: bool) -> Statistics:
        (runner, lattices), speakers = sets[corpus], start.speakers[corpus]
        found = runner.statistics(mmi_counts, model, lattices=lattices, speakers=speakers, counting=counting)
        if not found.utterances and not found.skipped:
            raise InputError(f"{runner.log.corpus}: has no words to train on; --method mmi needs transcripts")
        runner.log.check(found)
        return found

    for iteration in tracked(range(last + 1), "MMI"):
        statistics = one_pass(0, iteration < last)
        objective = float(statistics.sums["objective"][0]) / statistics.frames
        first = first if iteration else objective
        point: dict[str, Any] = {"iteration": iteration, **_errors(statistics)}
        if len(sets) > 1:
            point |= {f"dev_{name}": count for name, count in _errors(one_pass(1, False)).items()}
        curve.append(point := point | {"gain": objective - first, "log_likelihood": statistics.per_frame})
        _log(point, statistics)
        if settings.keep == "last" or _rank(point) < _rank(curve[kept]):
            kept, kept_model = iteration, model
        if iteration < last:
            assert model.outputs.mixtures is not None
            numerator, denominator = (unprefixed(side, statistics.sums) for side in _SIDES)
            outputs = extended_baum_welch(model.outputs.mixtures, numerator, denominator, settings.tau)
            model = replace(model, outputs=outputs)
    log.info(f"kept iteration {kept}")
    return with_fresh_backoffs(kept_model) if kept else kept_model, {"kept": kept, "curve": curve}


def mmi_counts(
    aligner: Aligner, model: Model, *, lattices: TrainingLattices, speakers: Speakers, counting: bool = True
) -> Statistics:
    """The `numerator` and `denominator` sums, less what they share at each frame; and the `objective`."""
    lattices = aligner.kept.setdefault(lattices.fingerprint, lattices)
    aligner.speakers, outputs, utterances = speakers, model.outputs, aligner.features.utterances
    scale, boost = KAPPA / max(1.0, lattices.decoder.lm_weight), lattices.settings.boost
    nothing = Statistics({"objective": np.zeros(1)}, np.zeros(len(model.transitions)))

    def work(batch: Batch) -> tuple[Statistics, dict[str, Any]]:
        observations = aligner.observations(model, batch)
        scorer, total, used, cells = outputs.scorer(observations), nothing, set(), []
        for supervision, lattice in lattices.of(aligner, batch):
            if isinstance(lattice, Failure):
                total += replace(nothing, skipped={utterances[supervision.utterance].id: lattice.message})
                continue
            scores = lattice.cell_scores(scorer)
            objective, net, errors = boosted_mmi(lattice, scores, scale, boost)
            total += Statistics(
                {"objective": np.array([objective])},
                nothing.transitions,
                float(scores[lattice.reference].sum()),
                len(lattice.reference),
                tallies={"tokens": len(lattice.said), "errors": errors},
            )
            used.add(supervision.utterance)
            cells.append((lattice.frames, lattice.senones, net))
        shares = {}
        if counting and cells:
            frames, senones, net = map(np.concatenate, zip(*cells, strict=True))
            for side, sign in _SIDES.items():
                own = sign * net > _NEGLIGIBLE
                shares[side] = outputs.share(
                    observations, Occupancy(frames[own], senones[own], sign * net[own])
                )
        return replace(total, utterances=len(used)), shares

    total = replace(nothing, skipped=messages(aligner.skipped))
    sums = {side: outputs.zero_sums() for side in _SIDES if counting}
    for part, shares in aligner.map_batches(work, "MMI"):
        total += part
        for side, own in shares.items():
            outputs.add(sums[side], own)
    for side, own in sums.items():
        total = replace(total, sums=total.sums | prefixed(side, own))
    return total


def boosted_mmi(
    lattice: AlignedLattice, cells: Array, scale: float, boost: float
) -> tuple[float, Array, int]:
    """F = κ log p(O | reference) − log Σ_paths exp(κ score + b × wrong frames), less a constant.

    Also each cell's occupancy in the reference less that in the sum, which is ∂F / ∂(κ × the cell's score);
    and the word errors of the best path.
    """
    scores = lattice.fixed + lattice.to_links(cells)
    total, totals = through(*lattice.links, scale * scores + boost * lattice.wrong, True)
    net = -lattice.to_cells(np.exp(totals - total))
    net[lattice.reference] += 1
    heard = lattice.word[best_links(*lattice.links, scores)]
    chain = np.arange(len(heard) + 1, dtype=np.int32)
    errors, _ = closest_links(len(chain), chain[:-1], chain[1:], heard, lattice.said)
    return scale * float(cells[lattice.reference].sum()) - total, net, errors


def _errors(statistics: Statistics) -> dict[str, int]:
    return {name: statistics.tallies[name] for name in ("tokens", "errors")}


def _rank(point: dict[str, Any]) -> tuple[float, ...]:
    return point.get("dev_errors", 0), -point["gain"]


def _log(point: dict[str, Any], statistics: Statistics) -> None:
    dev = development_errors(point)
    log.info(
        f"iteration {point['iteration']}: {point['errors']} errors in {point['tokens']} words{dev}; "
        f"objective up {point['gain']:.5f} a frame; "
        f"{statistics.utterances} utterances used, {len(statistics.skipped)} skipped"
    )
