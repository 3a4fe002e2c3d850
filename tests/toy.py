"""Tiny models and corpora, and slow, obvious versions of what the kernels compute."""

from dataclasses import replace
from itertools import product

import numpy as np
import soundfile
from scipy.special import logsumexp
from scipy.stats import norm

from hmmkit.data.features import features_in_memory
from hmmkit.data.utterance import Utterance
from hmmkit.frontend.settings import FrontEnd
from hmmkit.language.lexicon import Lexicon, Pronunciation, whole_word_lexicon
from hmmkit.language.ngram import NGram
from hmmkit.model.gaussian import GaussianMixtures
from hmmkit.model.hmm_set import monophone
from hmmkit.model.model import Model
from hmmkit.model.outputs import floored_distributions
from hmmkit.search.aligner import Aligner
from hmmkit.supervision.supervision_set import SupervisionSet
from hmmkit.training.init.flat import hmm_set_of


def lexicon_of(**words):
    """lexicon_of(ab=["a b", "b"]) gives the word two pronunciations, the first twice as likely."""
    return Lexicon(
        {
            word: tuple(Pronunciation(tuple(way.split()), 0.5**place) for place, way in enumerate(ways))
            for word, ways in words.items()
        }
    )


def random_outputs(rng, senones, dimension=2, components=1, spread=1.0):
    count = senones * components
    return GaussianMixtures(
        first=np.arange(senones + 1) * components,
        weights=rng.dirichlet(np.full(components, 8.0), senones).ravel(),
        means=spread * rng.normal(size=(count, dimension)),
        variances=rng.uniform(0.5, 1.5, (count, dimension)),
        floor=np.full(dimension, 1e-3),
        overall_variance=np.ones(dimension),
    )


def random_model(rng, prototypes, *, lexicon=None, silence=None, dimension=2, components=1, spread=1.0):
    """A Gaussian model of these phones, with random parameters."""
    hmm_set, transitions = hmm_set_of(prototypes, silence)
    transitions = floored_distributions(rng.uniform(0.3, 1, len(transitions)), hmm_set.transition_rows, 0)
    lexicon = lexicon or whole_word_lexicon(set(prototypes) - {silence})
    outputs = random_outputs(rng, hmm_set.senones, dimension, components, spread)
    return Model(
        FrontEnd.external(dimension), lexicon, hmm_set, transitions, outputs, np.zeros(outputs.senones)
    )


def aligner(model, features, labels=None, beam=None):
    return Aligner(SupervisionSet(model, features, labels), beam=beam)


def with_context(rng, model, context):
    """The model with an HMM of its own for every phone in every context."""
    hmm_set = model.hmm_set
    neighbours = ["", *sorted(hmm_set.phones - context.breaks - context.skipped)]
    hmms, senones = dict(hmm_set.hmms), hmm_set.senones
    for left, phone, right in product(neighbours, neighbours[1:], neighbours):
        unit, plain = context.unit(left, phone, right), hmm_set.hmms[monophone(phone)]
        if unit not in hmms:
            hmms[unit] = plain._replace(senones=tuple(range(senones, senones + len(plain.senones))))
            senones += len(plain.senones)
    outputs = random_outputs(rng, senones, model.outputs.dimension)
    return model.rebuilt(replace(hmm_set, hmms=hmms, context=context), outputs, np.zeros(senones))


def random_ngram(rng, words, order=3):
    """Unnormalised, with a quarter of the longer n-grams, and back-off weights on either side of 1."""
    grams = [(word,) for word in (*words, "<s>", "</s>")]
    for length in range(1, order):
        histories = [gram for gram in grams if len(gram) == length and gram[-1] != "</s>"]
        grams += [
            (*history, word) for history in histories for word in (*words, "</s>") if rng.random() < 0.25
        ]
    weights = {gram: rng.uniform(-1, 0.3) for gram in grams if len(gram) < order}
    return NGram(order, {gram: rng.uniform(-4, -0.2) for gram in grams}, weights)


def features_of(arrays, texts=None):
    texts = texts or [None] * len(arrays)
    utterances = [Utterance(f"u{index}", text=text) for index, text in enumerate(texts)]
    arrays = [np.asarray(array, np.float32) for array in arrays]
    return features_in_memory(utterances, arrays, FrontEnd.external(arrays[0].shape[1]).to_dict())


def sample(rng, model, phones):
    """Frames drawn from these phones' HMMs in turn."""
    outputs, frames = model.outputs, []
    for phone in phones:
        hmm = model.hmm_set.hmms[monophone(phone)]
        topology, first = (
            model.hmm_set.topologies[hmm.topology],
            model.hmm_set.first_transitions[hmm.topology],
        )
        node = 0
        while node != topology.exit:
            ways = [index for index, arc in enumerate(topology.transitions) if arc.source == node]
            odds = np.cumsum(model.transitions[first + np.array(ways)])
            _, node, output = topology.transitions[ways[np.searchsorted(odds, rng.random() * odds[-1])]]
            if output >= 0:
                start, end = outputs.first[hmm.senones[output] : hmm.senones[output] + 2]
                k = start + np.searchsorted(np.cumsum(outputs.weights[start:end]), rng.random() * 0.999999)
                frames.append(
                    outputs.means[k] + np.sqrt(outputs.variances[k]) * rng.normal(size=outputs.dimension)
                )
    return np.array(frames, np.float32)


def component_scores(outputs, frames):
    """log w N(x) for each frame and component, in float64."""
    densities = norm.logpdf(np.asarray(frames, float)[:, None], outputs.means, np.sqrt(outputs.variances))
    return densities.sum(axis=2) + np.log(outputs.weights)


def senone_scores(outputs, frames):
    scores = component_scores(outputs, frames)
    return np.stack(
        [logsumexp(part, axis=1) for part in np.split(scores, outputs.first[1:-1], axis=1)], axis=1
    )


def all_paths(model, words, table, *, across_words=False):
    """(score, each frame's senone, transitions taken) for every way to say the words in these frames."""
    hmm_set, context = model.hmm_set, model.hmm_set.context
    pauses = [(), (hmm_set.silence,)] if hmm_set.silence else [()]
    for ways in product(*(model.lexicon.entries[word] for word in words)):
        for silences in product(pauses, repeat=len(words) + 1):
            runs = [silences[0]] + [
                run for way, pause in zip(ways, silences[1:], strict=True) for run in (way.phones, pause)
            ]
            if across_words or context.across_words:
                runs = [sum(runs, ())]
            hmms = [hmm_set.resolve(unit) for run in runs for unit in context.units(run)]
            prior = sum(np.log(way.probability) for way in ways) - len(silences) * np.log(len(pauses))
            yield from _walk(model, hmms, 0, table, prior, (), ())


def _walk(model, hmms, node, table, score, senones, taken):
    if not hmms:
        if len(senones) == len(table):
            yield score, senones, taken
        return
    topology = model.hmm_set.topologies[hmms[0].topology]
    if node == topology.exit:
        yield from _walk(model, hmms[1:], 0, table, score, senones, taken)
    for index, arc in enumerate(topology.transitions, model.hmm_set.first_transitions[hmms[0].topology]):
        if arc.source == node and (arc.output < 0 or len(senones) < len(table)):
            emitted = (hmms[0].senones[arc.output],) if arc.output >= 0 else ()
            step = np.log(model.transitions[index]) + sum(table[len(senones), senone] for senone in emitted)
            yield from _walk(model, hmms, arc.target, table, score + step, senones + emitted, (*taken, index))


TUNES = {"rise": (400, 900, 1800), "fall": (1800, 900, 400), "hill": (400, 1800, 400)}


def tune(rng, words, rate=8000, pause=0.15):
    """Audio in which each word is three tones, with faint noise around it."""
    parts = []
    for word in words:
        parts.append(np.zeros(int(rate * pause)))
        for pitch in TUNES[word]:
            times = np.arange(int(rate * rng.uniform(0.08, 0.13))) / rate
            parts.append(0.3 * np.sin(2 * np.pi * pitch * rng.uniform(0.96, 1.04) * times))
    samples = np.concatenate([*parts, np.zeros(int(rate * pause))])
    return (samples + 0.003 * rng.normal(size=len(samples))).astype(np.float32)


def tune_corpus(folder, texts, name="corpus", seed=0):
    """Write a recording of each text, and their table; three speakers take turns."""
    rng = np.random.default_rng(seed)
    rows = ["id\taudio\ttext\tspeaker"]
    for index, text in enumerate(texts):
        soundfile.write(folder / f"{name}{index}.wav", tune(rng, text.split()), 8000)
        rows.append(f"{name}{index}\t{name}{index}.wav\t{text}\ts{index // 3 % 3}")
    (folder / f"{name}.tsv").write_text("\n".join(rows) + "\n")
    return folder / f"{name}.tsv"
