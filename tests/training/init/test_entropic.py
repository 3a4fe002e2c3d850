import numpy as np
import pytest
from scipy.stats import entropy as shannon
from scipy.stats import norm

from hmmkit.formats.load_labels import load_labels
from hmmkit.model.hmm_set import monophone
from hmmkit.model.model import read_model
from hmmkit.training.init.entropic import Entropic, segment_entropically
from hmmkit.training.init.entropic_labels import boundary_table, segmentation_labels
from hmmkit.training.init.flat import Structure
from hmmkit.training.init.linear import StateSegments
from hmmkit.training.runner import Runner
from tests.toy import features_of, lexicon_of, tune_corpus
from tests.training.codewords import coded

METHODS = ("sent1", "sent2")


def segmented(tokens, size=None, states=3, texts=None, lexicon=None, **settings):
    """The entropic segmentation of tokens of one word: of codewords if there is a `size`, else of vectors."""
    texts = texts or ["w"] * len(tokens)
    features, codebook = coded(tokens, texts, size) if size else (features_of(tokens, texts), None)
    structure = Structure(states=states, codebook=codebook, lexicon=lexicon)
    return segment_entropically(Runner(features), structure, Entropic(**settings))


def recounted(frames, owners, floor=None):
    """N·H(V|S) from scratch: of codewords in each column or, given a variance floor, of Gaussians."""
    total = 0.0
    for part in (frames[owners == state].astype(float) for state in np.unique(owners)):
        if floor is None:
            total += len(part) * sum(shannon(np.unique(codes, return_counts=True)[1]) for codes in part.T)
        else:
            total -= norm.logpdf(part, part.mean(axis=0), np.sqrt(np.maximum(part.var(axis=0), floor))).sum()
    return total


def owners_of(segmentation):
    return np.repeat(segmentation.senones, segmentation.ends - segmentation.starts)


def aligner_of(result):
    return result.runner.total(lambda part: part.aligner(result.model))


def segmentations_of(result):
    """The linear and the final segmentation of the first batch."""
    aligner = aligner_of(result)
    return [
        StateSegments.recalled(s.local, aligner, aligner.batches[0]) for s in (result.linear, result.final)
    ]


def criterion_of(result, exact):
    aligner, outputs = aligner_of(result), result.model.outputs
    observations = aligner.observations(result.model, aligner.batches[0])
    return outputs.conditional_entropy(result.linear.sums, exact=exact).criterion(observations)


def planted(rng, count, noise, states=3, shortest=4, longest=14):
    """Tokens whose state s emits the codewords 2s and 2s + 1, but any with probability `noise`."""
    paths = [np.repeat(range(states), rng.integers(shortest, longest, states)) for _ in range(count)]
    tokens = [
        np.where(
            rng.random(len(path)) < noise,
            rng.integers(0, 2 * states, len(path)),
            2 * path + rng.integers(0, 2, len(path)),
        )
        for path in paths
    ]
    return tokens, np.concatenate(paths)


@pytest.mark.parametrize("delta", [1, 50])
@pytest.mark.parametrize("kind", ["one stream", "two streams", "gaussian"])
def test_sent1_chooses_as_a_recount_from_scratch_does(kind, delta):
    rng = np.random.default_rng(delta)
    lengths, gaussian = rng.integers(4, 14, 5), kind == "gaussian"
    if gaussian:  # the third dimension is all but constant in places, so that the floor acts
        tokens = [np.c_[rng.normal(size=(n, 2)), np.arange(n) > n // 2] for n in lengths]
    else:
        tokens = [rng.integers(0, 4, (n, 1 + (kind == "two streams"))) for n in lengths]
    result = segmented(tokens, None if gaussian else 4, states=4, method="sent1", delta=delta, iterations=1)
    frames, floor = (
        aligner_of(result).features.stack(range(5)),
        result.model.outputs.floor if gaussian else None,
    )
    old, new = segmentations_of(result)
    owners, criterion = owners_of(old), criterion_of(result, exact=True)
    before = recounted(frames, owners, floor)
    for k in set(range(len(old.ends))) - set(old.first[1:] - 1):
        costs = {}
        for place in range(old.starts[k], old.ends[k + 1] + 1):
            trial = owners.copy()
            trial[old.starts[k] : place], trial[place : old.ends[k + 1]] = old.senones[k : k + 2]
            costs[place] = recounted(frames, trial, floor) - before
        priced = criterion.costs(old.starts[k], old.ends[k], old.ends[k + 1], *old.senones[k : k + 2])
        assert priced == pytest.approx(list(costs.values()), abs=1e-6)
        allowed = [
            c for place, c in costs.items() if abs(place - old.ends[k]) <= delta and place >= new.starts[k]
        ]
        assert abs(new.ends[k] - old.ends[k]) <= delta
        assert costs[new.ends[k]] == pytest.approx(min(allowed), abs=1e-6)
    curve = [point["entropy"] * len(frames) for point in result.model.history[-1]["curve"]]
    assert curve == pytest.approx([before, recounted(frames, owners_of(new), floor)])
    assert (new.ends != old.ends).any()


def test_sent2_agrees_with_sent1_where_counts_are_large_and_the_printed_equation_does_not():
    tokens, _ = planted(np.random.default_rng(0), 250, noise=0.4)
    exact, first_order = (segmented(tokens, 6, method=method, iterations=1) for method in METHODS)
    old, codes = segmentations_of(exact)[0], np.concatenate(tokens)
    inner = np.setdiff1d(np.arange(len(old.ends)), old.first[1:] - 1)
    at, left, right = old.ends[inner], old.senones[inner], old.senones[inner + 1]
    counts = exact.linear.sums["counts"]
    p = counts / counts.sum(axis=1, keepdims=True)
    back, forth = p[left, codes[at - 1]] / p[right, codes[at - 1]], p[right, codes[at]] / p[left, codes[at]]
    corrected, printed = (
        np.argmin([back, np.ones(len(at)), last], axis=0) - 1 for last in (forth, 1 / forth)
    )
    sent1, sent2 = (segmentations_of(each)[1].ends[inner] - at for each in (exact, first_order))
    assert (sent2 == corrected).all()
    assert (sent2 == sent1).mean() > 0.97
    assert (printed == sent1).mean() < 0.5


def test_the_gaussian_density_ratio_is_the_first_order_of_the_exact_cost():
    rng = np.random.default_rng(1)
    tokens = [rng.normal(size=(30, 2)) + np.linspace(0, 2, 30)[:, None] for _ in range(250)]
    result = segmented(tokens, iterations=0)
    exact, first_order = (criterion_of(result, each).costs(8, 10, 12, 0, 1) for each in (True, False))
    assert np.abs(exact).max() > 0.1
    assert first_order == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("exact", [True, False])
def test_an_unseen_codeword_has_a_finite_cost(exact):
    with np.errstate(all="raise"):
        result = segmented([[0, 0, 1, 1, 2, 2]] * 50, 4, iterations=0)
        costs = criterion_of(result, exact).costs(0, 2, 4, 0, 1)
    assert costs[2] == 0
    assert costs[[1, 3]] == pytest.approx(np.log(100) + 1, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("delta", [1, 4])
@pytest.mark.parametrize("size", [6, None])
def test_planted_boundaries_are_found(method, delta, size):
    rng = np.random.default_rng(2)
    tokens, truth = planted(rng, 60, noise=0)
    if size is None:
        tokens = [
            10 * (token[:, None] // 2 == np.arange(3)) + rng.normal(size=(len(token), 3)) for token in tokens
        ]
    result = segmented(tokens, size, method=method, delta=delta)
    assert (owners_of(segmentations_of(result)[0]) != truth).mean() > 0.1
    assert (owners_of(segmentations_of(result)[1]) == truth).all()


@pytest.mark.parametrize("method", METHODS)
def test_phones_in_sentences_are_found_and_labelled(method):
    rng = np.random.default_rng(3)
    texts = [" ".join(rng.choice(["ab", "cb"], 2)) for _ in range(40)]
    phones = [[ord(letter) - ord("a") for letter in text.replace(" ", "")] for text in texts]
    lengths = [rng.integers(4, 9, 4) for _ in texts]
    tokens = [np.repeat(*each) for each in zip(phones, lengths, strict=True)]
    lexicon = lexicon_of(ab=["a b"], cb=["c b"])
    result = segmented(tokens, 3, states=1, texts=texts, lexicon=lexicon, method=method)
    shift = result.model.front_end.frame_shift
    for transcript, text, own in zip(segmentation_labels(result).transcripts, texts, lengths, strict=True):
        assert transcript.words == tuple(text.split())
        assert [s.end for s in transcript.level("phone")] == pytest.approx(np.cumsum(own) * shift)
        assert [s.end for s in transcript.level("word")] == pytest.approx(np.cumsum(own)[1::2] * shift)


@pytest.mark.parametrize("method", METHODS)
def test_empty_segments_become_skips(method):
    whole, no_middle, no_first, no_last = (
        [0, 0, 1, 1, 2, 2],
        [0, 0, 0, 2, 2, 2],
        [1, 1, 1, 2, 2],
        [0, 0, 1, 1, 1],
    )
    model = segmented([whole] * 14 + [no_middle] * 3 + [no_first] * 2 + [no_last], 3, method=method).model
    arcs = model.hmm_set.topologies[model.hmm_set.hmms[monophone("w")].topology].transitions
    counts = {(0, 1): 18, (0, 2): 2, (1, 1): 21, (1, 2): 15, (1, 3): 3, (2, 2): 20, (2, 3): 16, (2, 4): 1}
    counts |= {(3, 3): 22, (3, 4): 19}
    totals = np.bincount([source for source, _ in counts], list(counts.values()))
    found = {arc[:2]: probability for arc, probability in zip(arcs, model.transitions, strict=True)}
    assert found == pytest.approx({pair: count / totals[pair[0]] for pair, count in counts.items()})


@pytest.mark.parametrize("method", METHODS)
def test_it_stops_on_noise(method):
    for seed in range(5):
        tokens = np.random.default_rng(seed).integers(0, 3, (8, 12))
        curve = segmented(list(tokens), 3, method=method, threshold=0).model.history[-1]["curve"]
        assert 1 < len(curve) < 40
        assert (np.diff([point["entropy"] for point in curve]) <= 0).all()


def test_it_stops_where_moves_swing_to_and_fro():
    """Each token gains by handing its 2 to the state that has the other's, so they swap for ever."""
    tokens = [[0, 2, 1, 1], [0, 0, 2, 1]]
    forced = segmented(tokens, 3, states=2, method="sent1", iterations=9).model.history[-1]["curve"]
    assert [point["moved"] for point in forced] == [0] + [2] * 9
    for method in METHODS:
        assert len(segmented(tokens, 3, states=2, method=method, threshold=0).model.history[-1]["curve"]) <= 2


def test_the_boundary_table_has_its_minimum_at_the_true_boundary():
    result = segmented([[0] * 7 + [1] * 3] + [[0] * 5 + [1] * 5] * 20, 2, states=2)
    rows = [line.split("\t") for line in boundary_table(result).splitlines()[1:]]
    entropies = {int(shift): float(value) for _, _, shift, value in rows}
    assert list(entropies) == list(range(-5, 6))
    assert entropies[2] == pytest.approx(0, abs=1e-9) == min(entropies.values())
    assert entropies[0] == pytest.approx(result.model.history[-1]["curve"][0]["entropy"])


@pytest.mark.parametrize("options", [(), ("--topology", "seven-arcs", "--lexicon", "letters")])
def test_the_command_makes_a_model_that_recognises_whatever_the_threads(run, tmp_path, options):
    table, feats = tune_corpus(tmp_path, ["rise", "fall", "hill"] * 40), tmp_path / "a.feats"
    run("featurize", table, "-o", feats)
    for jobs in (1, 3):
        extras = ("--segmentation", tmp_path / "s.labels", "--table", tmp_path / "t.tsv")
        result = run("init-entropic", feats, *options, *extras, "-j", jobs, "-o", tmp_path / f"{jobs}.hmm")
    assert (tmp_path / "1.hmm").read_bytes() == (tmp_path / "3.hmm").read_bytes()
    curve = read_model(tmp_path / "1.hmm").history[-1]["curve"]
    assert (
        result.stderr.count("H(V|S)") == len(curve) == len((tmp_path / "t.tsv").read_text().splitlines()) - 1
    )
    word = load_labels(tmp_path / "s.labels").transcripts[0].level("word")[0]
    assert (word.label, word.start) == ("rise", pytest.approx(0.13, abs=0.07))
    heard = run("decode", tmp_path / "1.hmm", feats).stdout.split()[1::2]
    assert heard == ["rise", "fall", "hill"] * 40


def test_an_unwritable_side_output_is_refused_before_the_work(run, tmp_path):
    result = run("init-entropic", "no.feats", "--table", tmp_path, "-o", tmp_path / "0.hmm", code=1)
    assert "2 problems" in result.stderr
    run("init-entropic", "no.feats", "--table", tmp_path / "0.hmm", "-o", tmp_path / "0.hmm", code=2)
