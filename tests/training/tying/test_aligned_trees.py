from pathlib import Path

import numpy as np
import pytest

import hmmkit
from hmmkit.formats.htk.exporting import export_model
from hmmkit.language.building import build_language_model
from hmmkit.model.hmm_set import Context
from hmmkit.search.keywords import KeywordSearch
from hmmkit.training.fixed_alignment import fixed_alignment
from hmmkit.training.init.flat import Structure
from hmmkit.training.mixture_growth import grown, mixture_shares, reestimated
from hmmkit.training.runner import Runner
from hmmkit.training.settings import Training
from hmmkit.training.transforms.lda import Lda, train_lda, with_lda
from hmmkit.training.tying.aligned_trees import tied_triphones
from hmmkit.training.tying.clustering import Clustering
from tests.toy import features_of, lexicon_of

WORDS = ["a", "c", "ab", "bc", "ca", "abc", "cab"]


def lexicon(words):
    return lexicon_of(**{word: [" ".join(word)] for word in words})


def say(rng, text):
    """Columns tell the phone, the state, whether a word begins or ends here, and whether "a" came before."""
    places = [(phone, at, len(word)) for word in text.split() for at, phone in enumerate(word)]
    rows = [
        [
            12 * "abc".index(phone),
            12 * state,
            5 * (state == 0 == at),
            5 * (state == 2 and at == size - 1),
            5 * (state == 0 and number > 0 and places[number - 1][0] == "a"),
        ]
        for number, (phone, at, size) in enumerate(places)
        for state in range(3)
        for _ in range(4)
    ]
    return np.array(rows) + rng.normal(size=(len(rows), 5))


def spoken(texts):
    rng = np.random.default_rng(0)
    return features_of([say(rng, text) for text in texts], texts)


def aligned(model, speech):
    with Runner(speech) as runner:
        return fixed_alignment(runner, model)


@pytest.fixture(scope="module")
def monophones():
    speech = spoken([" ".join(np.random.default_rng(seed).choice(WORDS, 4)) for seed in range(80)])
    return hmmkit.init_linear(speech, Structure(lexicon=lexicon(WORDS), variance_floor=0.001)), speech


@pytest.fixture(scope="module")
def triphones(monophones):
    model, speech = monophones
    context = Context(True, True, True, word_position=True)
    return tied_triphones(model, aligned(model, speech)[0], context, Clustering(senones=24, min_occupancy=20))


def test_a_pass_on_a_fixed_alignment_is_one_of_segmental_k_means(monophones):
    model, speech = monophones
    aligner, counts = aligned(model, speech)
    fixed, searched = reestimated(model, aligner), hmmkit.train_skm(model, speech, Training(iterations=1))
    assert np.allclose(fixed.outputs.means, searched.outputs.means)
    assert np.allclose(fixed.outputs.variances, searched.outputs.variances)
    assert np.array_equal(fixed.transitions, model.transitions)
    rows = model.hmm_set.transition_rows
    shares = counts.transitions / np.bincount(rows, counts.transitions)[rows]
    assert np.allclose(shares, searched.transitions)


def test_the_graphs_give_each_frame_the_senone_that_the_trees_were_grown_on(triphones):
    model, aligner = triphones
    again = aligned(model, aligner.runner.features)[0]
    assert all(np.array_equal(again.senones[index], own) for index, own in aligner.senones.items())


@pytest.mark.parametrize("ngram", [False, True])
def test_word_position_parts_the_same_phones_even_in_new_words(triphones, ngram):
    texts, words = ["ab c", "a bc", "abc", "c ab", "cab", "bca", "bc a"], [*WORDS, "bca"]
    language = build_language_model([[word] for word in words]) if ngram else None
    settings = hmmkit.Decoding(loop=not ngram, levels=("word", "phone"))
    labels = hmmkit.decode(triphones[0], spoken(texts), settings, language=language, lexicon=lexicon(words))
    assert [" ".join(each.words) for each in labels.transcripts] == texts
    assert [phone.label for phone in labels.transcripts[0].level("phone")] == ["a", "b", "c"]


def test_a_keyword_scores_as_well_after_another_word_as_alone(triphones):
    search, speech = KeywordSearch(triphones[0], ["bc"], threshold=0.2), spoken(["bc", "ca bc a"])
    [alone], [within] = (search.candidates(search.filler.log_ratios(speech.frames(at))) for at in (0, 1))
    assert (within.start, within.end) == (24, 48)
    assert within.ratio == pytest.approx(alone.ratio, abs=0.3)


def test_word_position_is_stored(triphones, tmp_path):
    model = triphones[0]
    model.save(tmp_path / "m.hmm")
    again = hmmkit.load_model(tmp_path / "m.hmm")
    assert (again.hmm_set.context, again.hmm_set.hmms) == (model.hmm_set.context, model.hmm_set.hmms)


def test_word_position_is_exported_as_phones_of_its_own(triphones, tmp_path):
    model, speech = triphones[0], spoken([" ".join(WORDS), " ".join(WORDS[::-1])])
    export_model(model, tmp_path / "m.mmf")
    exported = hmmkit.load_model(tmp_path / "m.mmf")
    ours, theirs = (
        hmmkit.align(each, speech, hmmkit.Aligning(verbatim=True)).transcripts for each in (model, exported)
    )
    assert any(phone.endswith("_B") for phone in exported.hmm_set.phones)
    assert [t.score for t in theirs] == pytest.approx([t.score for t in ours], abs=0.01)


def test_lda_from_a_fixed_alignment_is_that_of_train_lda(triphones):
    model, aligner = triphones
    settings = Lda(context=1, iterations=0, keep_mixtures=False, variance_floor=0.001)
    fixed = with_lda(model, aligner, settings)
    searched = train_lda(model, aligner.runner.features, settings)
    assert np.allclose(np.abs(fixed.projection.matrix), np.abs(searched.projection.matrix), atol=1e-4)
    heard = fixed.occupancy > 0
    assert np.allclose(fixed.outputs.variances[heard], searched.outputs.variances[heard], atol=1e-4)


def test_gaussians_go_by_a_power_of_the_frames(triphones):
    sizes = mixture_shares(np.array([0, 45, 1e3, 1e4, 1e5]), 73)
    assert sizes.tolist() == [1, 2, 10, 20, 40]
    assert mixture_shares(np.array([45.0, 60.0]), 100).tolist() == [2, 3]
    model, aligner = triphones
    assert 90 <= len(grown(model, aligner, 100, splits=2, tau=5).outputs.weights) <= 100


def test_a_stored_model_of_version_2_still_decodes():
    model = hmmkit.load_model(Path(__file__).parents[2] / "released/model-v2-word-position.hmm")
    assert (model.hmm_set.silence_probability, model.lm_weight, model.insertion_penalty) == (0.25, 3, 0.5)
    texts = ["ab c", "a bc", "abc"]
    labels = hmmkit.decode(model, spoken(texts), hmmkit.Decoding(loop=True))
    assert [" ".join(each.words) for each in labels.transcripts] == texts
