import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

from hmmkit import correct, decode
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.errors import UsageError
from hmmkit.language.lexicon import Lexicon, Pronunciation
from hmmkit.language.network import WordArc, WordNetwork
from hmmkit.model.discrete import DiscreteOutputs
from hmmkit.model.model import read_model
from hmmkit.model.topology import left_to_right, on_states
from hmmkit.recognition.classify import classify
from hmmkit.search.decoder import Decoding
from hmmkit.training.discriminative.corrective import corrective_counts, corrective_update
from hmmkit.training.discriminative.settings import Correction
from hmmkit.training.runner import Resources
from hmmkit.training.trainer import train_bw
from hmmkit.training.tying.semicontinuous import semicontinuous
from tests import toy
from tests.toy import all_paths, features_of, lexicon_of, random_model, sample, tune_corpus
from tests.training.codewords import coded

ONE_STATE = on_states(1, {(0, 1): 1.0, (1, 1): 0.5, (1, 2): 0.5})


def discrete(tokens, texts, probabilities, phones="ab", shape=ONE_STATE, lexicon=None):
    probabilities = np.array(probabilities)
    features, codebook = coded(tokens, texts, probabilities.shape[1])
    model = random_model(np.random.default_rng(0), dict.fromkeys(phones, shape), lexicon=lexicon, dimension=1)
    transitions = np.tile(shape.probabilities, len(phones))
    return replace(
        model, outputs=DiscreteOutputs(codebook, probabilities, 0.01), transitions=transitions
    ), features


def counted(model, features, labels=None, **settings):
    return corrective_counts(toy.aligner(model, features, labels), model, Correction(**settings))


@pytest.mark.parametrize("method", ["ct", "sct"])
def test_one_update_for_an_error_a_near_miss_and_a_safe_token(method):
    wrong, near, safe, other = [1, 1, 2], [0, 0, 1, 2], [0, 0, 0], [1, 1, 1]
    model, features = discrete([wrong, near, safe, other], [*"aaab"], [[0.5, 0.25, 0.25], [0.25, 0.5, 0.25]])
    settings = Correction(method=method, beta=0.5, delta=0.25)
    statistics = corrective_counts(toy.aligner(model, features), model, settings)
    # The near miss has P(u|a) = 2^-6 · 2^-4 and P(u|b) half of that: the margin is 1 bit, and δ is 2.5 bits.
    # The safe tokens have margins of 3 bits, and δ is 1.5 bits.
    gamma = 0.5 * (1 - 1 / 2.5)
    change = 0.5 * np.array([0, 2, 1]) + gamma * np.array([2, 1, 1])
    expected = np.array([[5, 3, 2], [0, 3, 0]]) + np.array([change, -change])
    assert statistics.sums["counts"] == pytest.approx(expected, abs=1e-5)
    assert statistics.tallies == {"tokens": 4, "errors": 1, "rivals_ahead": 1, "adjustments": 2}

    corrected = corrective_update(model, statistics, settings)
    assert corrected.corrective_counts == pytest.approx(np.maximum(expected, 0), abs=1e-5)
    floor = 0.01 / 3
    assert corrected.outputs.probabilities[0] == pytest.approx(expected[0] / expected[0].sum(), abs=1e-6)
    assert corrected.outputs.probabilities[1] == pytest.approx([floor, 1 - 2 * floor, floor])
    assert (corrected.transitions == model.transitions).all()
    # The next pass carries those counts on, and does not count the speech again.
    assert counted(corrected, features, method=method).sums["counts"].sum() == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("method", ["ct", "sct"])
def test_words_that_share_phones_take_bahls_form_over_enumerated_paths(method):
    rng = np.random.default_rng(1)
    lexicon = lexicon_of(ab=["a b"], ac=["a c"], cb=["c b"])
    tokens, texts = [rng.integers(0, 4, 6) for _ in range(6)], ["ab", "ac", "cb"] * 2
    probabilities = rng.dirichlet(np.full(4, 5), 6)
    model, features = discrete(tokens, texts, probabilities, "abc", left_to_right(2), lexicon)
    model = replace(model, corrective_counts=np.zeros((6, 4)))

    def scored(token, word):
        scores, senones, _ = zip(*all_paths(model, [word], np.log(probabilities.T[token])), strict=True)
        shares = softmax(scores) if method == "ct" else np.eye(len(scores))[np.argmax(scores)]
        counts = np.zeros((6, 4))
        for share, path in zip(shares, senones, strict=True):
            np.add.at(counts, (list(path), token), share)
        return np.logaddexp.reduce(scores) if method == "ct" else max(scores), counts

    expected, kinds = np.zeros((6, 4)), set()
    for token, text in zip(tokens, texts, strict=True):
        right, own = scored(token, text)
        for score, theirs in (scored(token, word) for word in lexicon.entries if word != text):
            gamma = np.clip(1 - (right - score) / (0.05 * -right), 0, 1)
            expected += gamma * (own - theirs)
            kinds.add("error" if gamma == 1 else "near" if gamma else "safe")
    assert kinds == {"error", "near", "safe"}
    for nbest in (None, 2):  # every word, or the decoder's list
        sums = counted(model, features, method=method, delta=0.05, nbest=nbest).sums
        assert sums["counts"] == pytest.approx(expected, abs=1e-4)


def test_phone_segments_come_from_labels_or_from_an_alignment():
    probabilities = [[0.7, 0.1, 0.1, 0.1], [0.1, 0.5, 0.1, 0.3], [0.05, 0.05, 0.3, 0.6]]
    model, features = discrete([[0, 0, 3, 3]], ["ab"], probabilities, "abc", lexicon=lexicon_of(ab=["a b"]))
    model = replace(model, corrective_counts=np.zeros((3, 4)))
    shift = model.front_end.frame_shift

    def labels(boundary):
        segments = (
            Segment("phone", "a", 0, boundary * shift),
            Segment("phone", "b", boundary * shift, 4 * shift),
        )
        return Labels((Transcript("u0", segments),))

    aligned = counted(model, features, rivals="phones")
    assert aligned.sums["counts"].tolist() == [[0, 0, 0, 0], [0, 0, 0, 2], [0, 0, 0, -2]]
    assert aligned.tallies["tokens"] == 2
    assert counted(model, features, labels(3)).sums["counts"][:, 3].tolist() == [0, 1, -1]
    (transcript,) = classify(model, features, labels=labels(3)).transcripts
    assert [(s.label, s.start) for s in transcript.segments] == [("a", 0), ("c", pytest.approx(3 * shift))]


def test_homophones_are_not_competitors_and_words_outside_the_grammar_are_skipped():
    lexicon = lexicon_of(to=["a"], two=["a"], bee=["b"])
    model, features = discrete([[0, 0], [1, 1]], ["two", "bee"], [[0.9, 0.1], [0.1, 0.9]], lexicon=lexicon)
    assert counted(model, features).tallies["adjustments"] == 0
    grammar = WordNetwork(3, (WordArc(0, 2, "two"), WordArc(0, 1, "bee"), WordArc(1, 2, "to")), 0, 2)
    assert counted(model, features, language=grammar).skipped == {
        "u1": "the grammar does not allow its words"
    }


@pytest.mark.parametrize("pause", ["pause", "<s>"])
def test_a_grammars_silent_words_take_their_frames_in_reference_and_competitor_alike(pause):
    lexicon = Lexicon({**lexicon_of(a=["a"], b=["b"]).entries, pause: (Pronunciation(("s",), output=""),)})
    probabilities = [[0.6, 0.3, 0.1], [0.3, 0.6, 0.1], [0.05, 0.05, 0.9]]
    model, features = discrete([[2, 2, 1, 1]], ["a"], probabilities, "abs", lexicon=lexicon)
    model = replace(model, corrective_counts=np.zeros((3, 3)))
    grammar = WordNetwork(3, (WordArc(0, 1, pause), WordArc(1, 2, "a"), WordArc(1, 2, "b")), 0, 2)
    assert counted(model, features, language=grammar).sums["counts"].tolist() == [
        [0, 2, 0],
        [0, -2, 0],
        [0, 0, 0],
    ]


def two_gaussians(frames, texts):
    """Words a and b of one state each, at -1 and 1."""
    model = random_model(np.random.default_rng(0), dict.fromkeys("ab", ONE_STATE), dimension=1)
    outputs = replace(model.outputs, means=np.array([[-1.0], [1.0]]), variances=np.ones((2, 1)))
    model = replace(model, outputs=outputs, transitions=np.tile(ONE_STATE.probabilities, 2))
    return model, features_of([np.array(token)[:, None] for token in frames], texts)


@pytest.mark.parametrize("segmental", [False, True])
def test_corrective_map_matches_the_closed_form(segmental):
    # The margins are -2 Σx: -3 for the wrong token, 1 for the barely right one and 8 for the safe one.
    model, features = two_gaussians([[0.5, 1.0], [-0.5], [-2.0, -2.0]], ["a"] * 3)
    for margin, count, total in ((2, 3, 1.0), (0, 2, 1.5)):
        settings = Correction(method="map", tau=20, margin=margin, segmental=segmental)
        corrected = corrective_update(
            model, corrective_counts(toy.aligner(model, features), model, settings), settings
        )
        expected = [(-20 + total) / (20 + count), (20 - total) / (20 - count)]
        assert corrected.outputs.means.ravel() == pytest.approx(expected)
        assert (corrected.outputs.variances == model.outputs.variances).all()


def test_the_grammars_odds_count_in_the_margin():
    model, features = two_gaussians([[-1.0]], ["a"])  # acoustically right by 2
    grammar = WordNetwork(2, (WordArc(0, 1, "a", -1.0), WordArc(0, 1, "b", 0.0)), 0, 1)
    for weight, errors, adjustments in ((1.0, 0, 0), (1.7, 0, 1), (3.0, 1, 1)):
        tallies = counted(
            model, features, method="map", margin=0.5, language=grammar, lm_weight=weight
        ).tallies
        assert (tallies["errors"], tallies["adjustments"]) == (errors, adjustments)


@pytest.mark.parametrize("frames", [199, 200, 201, 5000])
def test_large_negative_counts_leave_weights_positive_and_means_near(frames):
    rng = np.random.default_rng(2)
    model = random_model(rng, dict.fromkeys("ab", ONE_STATE), components=3, spread=3)
    features = features_of([model.outputs.means[3] + 0.5 + 0.1 * rng.normal(size=(frames, 2))], ["a"])
    settings = Correction(method="map")
    statistics = corrective_counts(toy.aligner(model, features), model, settings)
    assert statistics.sums["count"][3] < -0.8 * frames
    outputs = corrective_update(model, statistics, settings).outputs
    assert (outputs.weights[3:] > 0.2 * model.outputs.weights[3:]).all()
    assert outputs.by_senone(outputs.weights) == pytest.approx(1)
    step = outputs.means[3] - model.outputs.means[3]
    assert ((step < 0) & (step > -0.55)).all()  # away from the frames, by no more than its distance from them


@pytest.fixture(scope="module")
def sentences():
    """A model that is a little wrong, and sentences from the right one."""
    rng = np.random.default_rng(3)
    lexicon = lexicon_of(ab=["a b"], ba=["b a"], ca=["c a"])
    true = random_model(
        rng, dict.fromkeys("abc", left_to_right(2)), lexicon=lexicon, dimension=6, components=2
    )
    texts = [" ".join(rng.choice(list(lexicon.entries), rng.integers(2, 4))) for _ in range(50)]
    features = features_of([sample(rng, true, text.replace(" ", "")) for text in texts], texts)
    means = true.outputs.means + 0.9 * rng.normal(size=true.outputs.means.shape)
    return replace(true, outputs=replace(true.outputs, means=means)), features


def wrong_sentences(model, features):
    heard = decode(model, features, Decoding(loop=True)).best()
    return sum(heard[utterance.id].words != utterance.words for utterance in features.utterances)


@pytest.mark.parametrize("options", [{}, {"segmental": True}, {"ict": True, "beam": 12.0}, {"nbest": 3}])
def test_corrective_map_halves_the_wrong_sentences(sentences, options):
    model, features = sentences
    corrected = correct(model, features, Correction(method="map", iterations=2, tau=50, **options))
    before = wrong_sentences(model, features)
    assert before >= 10
    assert wrong_sentences(corrected, features) <= before / 2
    if options.get("segmental"):
        assert corrected.history[-1]["curve"][0]["errors"] == before


def test_a_narrow_beam_finds_more_errors(sentences):
    wide, narrow = (
        counted(*sentences, method="map", segmental=True, beam=beam).tallies for beam in (None, 5.0)
    )
    assert narrow["errors"] > wide["errors"]


def test_shards_add_up_and_a_checkpoint_changes_nothing(sentences, tmp_path):
    model, features = sentences
    settings = Correction(method="map", iterations=1, adaptations=1, keep="last")
    parts = [counted(model, features.take(span), method="map") for span in (range(20), range(20, 50))]
    whole = correct(model, features, settings)
    assert corrective_update(model, parts[0] + parts[1], settings).outputs.means == pytest.approx(
        whole.outputs.means
    )
    assert (whole.outputs.means != model.outputs.means).any()
    settings = replace(settings, adaptations=3)
    runs = [
        correct(model, features, settings, resources=Resources(checkpoint=path)).fingerprint
        for path in (None, tmp_path / "passes", tmp_path / "passes")
    ]
    assert len(set(runs)) == 1


@pytest.fixture(scope="module")
def noisy_words():
    rng = np.random.default_rng(4)
    probabilities = rng.dirichlet(np.full(30, 6), 3)
    tokens = [rng.choice(30, 8, p=probabilities[index % 3]) for index in range(90)]
    model, features = discrete(tokens, [*"abc"] * 30, probabilities, "abc")
    training = features.take(range(45))
    return train_bw(model, training), training, features.take(range(45, 90))


def test_the_iteration_with_the_fewest_errors_is_kept(noisy_words):
    model, training, development = noisy_words
    settings = Correction(iterations=6, beta=1.5)
    for held_out, column in ((None, "errors"), (development, "dev_errors")):
        corrected = correct(model, training, settings, development=held_out)
        errors = [point[column] for point in corrected.history[-1]["curve"]]
        assert len(errors) == 7
        assert len(set(errors)) > 1
        assert counted(corrected, held_out or training).tallies["errors"] == min(errors)


@pytest.mark.parametrize("counts", ["speech", "model"])
@pytest.mark.parametrize("method", ["ct", "sct"])
def test_semicontinuous_models_change_only_their_weights(noisy_words, method, counts):
    model, training, _ = noisy_words
    model = train_bw(semicontinuous(model, training), training)
    corrected = correct(model, training, Correction(method=method, counts=counts, beta=0.5))
    assert counted(corrected, training).tallies["errors"] < counted(model, training).tallies["errors"]
    assert corrected.outputs.gaussians is model.outputs.gaussians


def test_settings_of_another_method_are_refused(noisy_words, sentences):
    with pytest.raises(UsageError, match="use --method map"):
        correct(*sentences, Correction(method="ct"))
    with pytest.raises(UsageError, match="takes no --tau"):
        correct(*noisy_words[:2], Correction(tau=5))


def test_sharded_commands_equal_the_loop(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("featurize", tune_corpus(tmp_path, ["rise", "fall", "hill"] * 6), "-o", "a.feats")
    run("vq", "a.feats", "--size", 4, "-o", "vq.codebook")
    run("init-linear", "a.feats", "--states", 1, "--codebook", "vq.codebook", "-o", "0.hmm")
    options = ("--method", "ct", "--delta", 0.1)
    run(
        "correct",
        "0.hmm",
        "a.feats",
        *options,
        "--iterations",
        2,
        "--keep",
        "last",
        "--table",
        "t.tsv",
        "-o",
        "c.hmm",
    )
    for step in (0, 1):
        for shard in (1, 2):
            run(
                "accumulate",
                f"{step}.hmm",
                "a.feats",
                *options,
                "--shard",
                f"{shard}/2",
                "-o",
                f"{shard}.stats",
            )
        run("update", f"{step}.hmm", "1.stats", "2.stats", "-o", f"{step + 1}.hmm")
    assert read_model("2.hmm").corrective_counts == pytest.approx(read_model("c.hmm").corrective_counts)
    header, *rows = (line.split("\t") for line in (tmp_path / "t.tsv").read_text().splitlines())
    assert len(rows) == 3
    assert int(rows[0][header.index("adjustments")]) > 0


def test_both_methods_halve_the_training_errors_on_real_digits(run, data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = sorted((data / "fsdd" / "recordings").glob("*_1?.wav"))
    (tmp_path / "a.tsv").write_text("audio\ttext\n" + "".join(f"{path}\t{path.name[0]}\n" for path in files))
    run("featurize", "a.tsv", "-o", "a.feats")
    run("vq", "a.feats", "--size", 32, "-o", "vq.codebook")
    run("init-linear", "a.feats", "--states", 5, "--codebook", "vq.codebook", "-o", "0.hmm")
    run("train-bw", "0.hmm", "a.feats", "-o", "1.hmm")

    def errors(model):
        run("decode", model, "a.feats", "-o", "hyp.labels")
        return json.loads(run("score", "a.tsv", "hyp.labels", "--json").stdout)["substitutions"]

    before = errors("1.hmm")
    assert before > 20
    for method in ("ct", "sct"):
        run("correct", "1.hmm", "a.feats", "--method", method, "--iterations", 4, "-j", 1, "-o", "2.hmm")
        assert errors("2.hmm") <= before / 2


@pytest.mark.parametrize("nbest", [1, 2])
def test_kept_competitors_give_what_recognising_again_would_if_no_alignment_can_change(nbest):
    rng = np.random.default_rng(5)
    model = random_model(rng, dict.fromkeys("abc", ONE_STATE), components=2, spread=0.5)
    texts = [*"abc"] * 10
    features = features_of([sample(rng, model, text) for text in texts], texts)
    settings = Correction(method="map", margin=1e3, tau=10, nbest=nbest, iterations=1, keep="last")
    again = correct(model, features, replace(settings, iterations=4, adaptations=1))
    kept = correct(model, features, replace(settings, adaptations=4))
    assert kept.outputs.means == pytest.approx(again.outputs.means, abs=1e-4)
    assert abs(kept.outputs.means - model.outputs.means).max() > 0.1


def test_a_kept_competitor_stops_counting_once_it_is_beaten():
    model, features = two_gaussians([[0.1]], ["a"])  # wrong by 0.2; one update puts it right by over 0.5
    once, often = (
        correct(model, features, Correction(method="map", margin=0.5, tau=2, iterations=1, adaptations=n))
        for n in (1, 10)
    )
    assert (once.outputs.means == often.outputs.means).all() and (
        once.outputs.means != model.outputs.means
    ).all()
