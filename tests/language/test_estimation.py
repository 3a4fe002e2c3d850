import math
import random
from collections import Counter
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pytest

from hmmkit.errors import InputError
from hmmkit.formats.load_language import format_language_model, load_language, read_language_model
from hmmkit.language.building import Estimation, build_language_model
from hmmkit.language.estimation import estimate_ngram
from hmmkit.language.ngram_trie import kneser_ney_discounts
from hmmkit.language.perplexity import perplexity
from hmmkit.language.transcript_bigram import TranscriptBigram
from hmmkit.language.word_classes import find_word_classes, read_word_classes
from tests.fuzzing import survives

RELEASED = Path(__file__).parents[1] / "released"
CALLS = [line.split() for line in ("call anna", "call ben", "dial anna", "call anna now")]
CLASSES = {"call": "verb", "dial": "verb", "anna": "name", "ben": "name"}


def random_text(seed, words="abcdefgh", count=60):
    rng = random.Random(seed)
    return [rng.choices(words, range(len(words), 0, -1), k=rng.randint(1, 5)) for _ in range(count)]


@pytest.mark.parametrize("smoothing", ["kneser-ney", "witten-bell"])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("text", [[["a"]], [["a"], ["b"]] * 50, random_text(0, "abcde")])
def test_every_history_sums_to_one(text, order, smoothing):
    model = estimate_ngram(text, order=order, smoothing=smoothing, vocabulary=["z"])
    for history in product(("<s>", *model.words), repeat=order - 1):
        probabilities = [math.exp(model.log_probability(word, history)) for word in (*model.words, "</s>")]
        assert sum(probabilities) == pytest.approx(1) and min(probabilities) > 0


def test_worked_cases():
    text = [["a", "b"], ["a", "b"], ["b"]]
    # Distinct predecessors: a 1, b 2, </s> 1, so P(b) = (2 - 1) / 4 + (2 / 4) / 3. The pair 'a b' counts 2.
    assert math.exp(estimate_ngram(text).log_probability("b", ["a"])) == pytest.approx(1 / 2 + 1 / 2 * 5 / 12)
    # 8 tokens of 3 kinds, so P(b) = (3 + 3 / 3) / 11. 'a' has 2 successors of 1 kind.
    model = estimate_ngram(text, smoothing="witten-bell")
    assert math.exp(model.log_probability("b", ["a"])) == pytest.approx((2 + 4 / 11) / 3)
    assert kneser_ney_discounts(np.repeat([1, 2, 3, 4], [8, 4, 2, 1])) == pytest.approx((0.5, 1.25, 2))


def test_counted_pairs_give_the_bigram_of_their_sentences():
    text = random_text(0)
    counted, direct = TranscriptBigram.counted(text, ["z"]).language(), estimate_ngram(text, vocabulary=["z"])
    assert counted.log_probabilities == pytest.approx(direct.log_probabilities)
    assert counted.backoff_weights == pytest.approx(direct.backoff_weights)


def test_a_sentence_may_be_a_whole_book():
    model = estimate_ngram([["a", "b"] * 40_000], order=3, smoothing="witten-bell")
    assert math.exp(model.log_probability("a", ["a", "b"])) == pytest.approx(1 - 1 / 40_000, abs=1e-7)


@pytest.mark.parametrize("kind", ["word-pair", "class-bigram"])
def test_the_network_scores_as_the_model_with_one_arc_a_word(kind, tmp_path):
    model = build_language_model(random_text(1, count=12), Estimation(kind=kind, classes=3))
    (tmp_path / "m").write_text(format_language_model(model))
    network = load_language(tmp_path / "m")
    assert sorted(arc.word for arc in network.arcs if arc.word) == list(model.words)
    for word in ("<s>", *model.words):
        assert sum(
            math.exp(model.log_probability(w, [word])) for w in (*model.words, "</s>")
        ) == pytest.approx(1)
    for words in product(model.words, repeat=3):
        expected = sum(model.log_probability(b, [a]) for a, b in pairwise(("<s>", *words, "</s>")))
        assert network.sentence_log_probability(words) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_no_single_exchange_improves_the_classes_found(seed):
    text = random_text(seed)

    def likelihood(classes):
        pairs = Counter(pair for s in text for pair in pairwise(["", *map(classes.get, s), ""]))
        totals = Counter(classes[word] for s in text for word in s)
        return sum(n * math.log(n) for n in pairs.values()) - 2 * sum(
            n * math.log(n) for n in totals.values()
        )

    found = find_word_classes(text, 3)
    for word, group in product(found, ("C1", "C2", "C3")):
        assert likelihood({**found, word: group}) <= likelihood(found) + 1e-5


def test_planted_classes_are_found():
    text = [list(words) for words in product("abc", "mno", "xyz")]
    assert "".join(group[1] for _, group in sorted(find_word_classes(text, 3).items())) == "111222333"


def test_isolated_words_are_equally_likely():
    text = [[f"w{i}"] for i in range(6700)]
    model = build_language_model(text, Estimation(kind="class-bigram", classes=20))
    assert perplexity(model, text).value == pytest.approx(math.sqrt(6700), rel=0.01)
    assert len({arc.source for arc in model.network().arcs if arc.word}) == 20


@pytest.mark.parametrize(
    ("kind", "expected"), [("word-pair", 1 / 8), ("class-bigram", 0.709375**2 * 4 / 9 * 0.5375)]
)
def test_released_files_are_read_and_written_alike(kind, expected, tmp_path):
    path = RELEASED / f"{kind}-1.txt"
    text = path.read_text()
    assert format_language_model(build_language_model(CALLS, Estimation(kind=kind, classes=CLASSES))) == text
    assert format_language_model(read_language_model(path)) == text
    assert load_language(path).sentence_log_probability(CALLS[0]) == pytest.approx(math.log(expected))
    for damaged, message in ((text.replace(" 1\n", " 2\n", 1), "newer"), (text[:-12], "cut short")):
        (tmp_path / "m").write_text(damaged)
        with pytest.raises(InputError, match=message):
            load_language(tmp_path / "m")
    assert survives(load_language, text, tmp_path, ".txt")


def test_class_file_fuzz(tmp_path):
    assert survives(read_word_classes, "# c\nverb call dial\nname anna\nname ben\n", tmp_path, ".txt")


def test_command_reads_every_kind_of_text_alike(run, tmp_path):
    texts = {
        "plain.txt": "a b\n\nb\n",
        "marked.trn": "<s> a b </s> (u1)\n<s> b </s> (u2)\n",
        "hypotheses.txt": "u1\ta b\nu2\tb\n",
        "table.txt": "audio,text\n1.wav,a b\n2.wav,b\n",
        "table.tsv": "audio\ttext\tfold\n1.wav\ta b\t1\n2.wav\tb\t1\n3.wav\tc\t2\n",
    }
    expected = format_language_model(estimate_ngram([["a", "b"], ["b"]]))
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
        assert (
            run("lm", tmp_path / name, *(["--where", "fold=1"] if "fold" in text else [])).stdout == expected
        )
    run("lm", tmp_path / "plain.txt", "--where", "fold=1", code=2)
    run("lm", tmp_path / "plain.txt", "--kind", "word-pair", "--order", 3, code=2)


def test_command_adds_a_lexicon_and_reports_perplexity(run, tmp_path):
    train, test, lexicon, model = (tmp_path / name for name in ("train", "test", "lexicon", "model"))
    train.write_text("a\nb\nc\n")
    test.write_text("D\nb\ne\n")
    lexicon.write_text("A x\nB x\nC x\nD x\n<s> sil\npause [] sil\n")
    report = run("lm", train, "--kind", "word-pair", "--lexicon", lexicon, "--test", test, "-o", model).stderr
    assert load_language(model).words == tuple("ABCD")
    line = run("lm", test, "--model", model).stdout
    assert line in report
    assert "perplexity 2.00 on 3 words in 3 sentences, leaving out 1 unknown" in line
