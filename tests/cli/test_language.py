"""What `decode` recognises when it is told little, and how commands read the words that they are given."""

import json
from pathlib import Path

import pytest

import hmmkit
from hmmkit.cli.main import program
from tests import toy

pytestmark = pytest.mark.usefixtures("inside")

PHRASES = ["rise fall", "hill fall"]
SENTENCES = [
    "rise fall hill",
    "fall rise",
    "hill",
    "hill rise rise",
    "fall hill fall",
    "rise hill",
    "fall fall",
]
# The three tunes, as German words of three phones.
GERMAN = {"rise": "eins", "fall": "zwei", "hill": "drei"}
LEXICON = "eins l m h\nzwei h m l\ndrei l h l\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory, run):
    folder = tmp_path_factory.mktemp("language")
    toy.tune_corpus(folder, PHRASES * 4, "phrases")
    toy.tune_corpus(folder, ["rise fall", "hill fall", "fall rise", "fall"], "new", seed=1)
    table = toy.tune_corpus(folder, SENTENCES * 3, "sentences")
    german = table.read_text()
    for word, other in GERMAN.items():
        german = german.replace(word, other)
    (folder / "german.tsv").write_text(german)
    (folder / "german.dic").write_text(LEXICON)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        run("train", "phrases.tsv", "-o", "phrases.hmm")
        run("featurize", "german.tsv", "-o", "german.feats")
        run("init-linear", "german.feats", "--lexicon", "german.dic", "--language", "de", "-o", "german.hmm")
        run("train-bw", "german.hmm", "german.feats", "--iterations", 6, "-o", "german.hmm")
    return folder


@pytest.fixture
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.fixture
def heard(run):
    return lambda *call: [line.split("\t")[1] for line in run("decode", *call).stdout.splitlines()]


def test_a_model_of_phrases_recognises_its_phrases(heard):
    found = heard("phrases.hmm", "new.tsv")
    assert found[:2] == PHRASES and set(found) <= set(PHRASES)
    assert heard("phrases.hmm", "new.tsv", "--reject", "auto") == [*PHRASES, "", ""]
    assert all(len(words.split()) == 1 for words in heard("phrases.hmm", "new.tsv", "--isolated"))


def test_a_model_of_sentences_recognises_sentences(heard, tmp_path):
    expected = ["eins zwei", "drei zwei", "zwei eins", "zwei"]
    assert (
        heard("german.hmm", "new.tsv")
        == heard("german.hmm", "new.tsv", "--lexicon", "german.dic")
        == expected
    )
    (tmp_path / "other.dic").write_text("ab h m l\nauf l m h\n")
    assert heard("german.hmm", "new3.wav", "--lexicon", tmp_path / "other.dic") == ["ab"]


@pytest.mark.parametrize("kept", ["detector", "history"])
def test_a_version_3_model_gains_a_language_and_keeps_its_fingerprint(heard, tmp_path, kept):
    from hmmkit.data.container import fingerprint, write_container

    metadata, tensors = hmmkit.load_model("phrases.hmm").to_parts()
    del metadata["bigram"], tensors["bigram"]
    if kept == "history":
        metadata["detector"]["phrases"], metadata["history"] = [], [{"command": "train", "sentences": True}]
    write_container(tmp_path / "old.hmm", "model", 3, metadata, tensors)
    assert heard(tmp_path / "old.hmm", "new.tsv")[:2] == PHRASES
    assert hmmkit.load_model(tmp_path / "old.hmm").fingerprint == fingerprint(metadata, tensors)


def test_a_grammar_s_words_are_read_as_text_and_printed_as_typed(heard, tmp_path):
    (tmp_path / "g.gram").write_text("#JSGF V1.0; grammar g; public <a> = 1 2 | Drei-Zwei | zwei auf | ZWEI;")
    (tmp_path / "more.dic").write_text("auf l m h\n")
    found = heard(
        "german.hmm", "new.tsv", "--grammar", tmp_path / "g.gram", "--lexicon", tmp_path / "more.dic"
    )
    assert found == ["1 2", "Drei-Zwei", "zwei auf", "zwei"]
    assert heard("german.hmm", "new.tsv", "--words", "1,2,3", "--loop") == ["1 2", "3 2", "2 1", "2"]


def test_keywords_are_read_as_text(run):
    lines = run("spot", "german.hmm", "new1.wav", "--words", "3-2", "--threshold", 0.3).stdout.splitlines()
    assert [line.split("\t")[3] for line in lines] == ["3-2"]


def test_an_unknown_word_is_guessed_unless_strict(run):
    call = ("decode", "german.hmm", "new3.wav", "--words", "eins,zwein")
    assert "guessed 1 words that the lexicon lacks: zwein" in run(*call).stderr
    assert "'zwein' has no pronunciation" in run(*call, "--strict", code=1).stderr
    assert "'zwein' has no pronunciation" in run("decode", "phrases.hmm", *call[2:], code=1).stderr


def test_an_unknown_keyword_is_guessed_unless_strict(run):
    model, speech = hmmkit.load_model("german.hmm"), hmmkit.load_utterances("new.tsv")
    assert hmmkit.spot(model, speech, words=["zwein"]).keywords == ("zwein",)
    with pytest.raises(hmmkit.InputError, match="has no word 'zwein'"):
        hmmkit.spot(model, speech, words=["zwein"], strict=True)
    call = ("spot", "german.hmm", "--words", "zwein", "--stream", "--strict")
    assert "has no word 'zwein'" in run(*call, code=1, input=bytes(1600)).stderr


@pytest.mark.parametrize("threshold", [0.05, 0.3, 0.5, 0.7, 0.9, 0.99])
def test_a_grammar_gives_a_whole_sentence_or_nothing(heard, threshold):
    sentences = ["eins zwei drei", "drei zwei eins eins"]
    found = heard("german.hmm", "german.tsv", "--words", ",".join(sentences), "--reject", threshold)
    assert set(found) <= {"", *sentences}
    assert found[0] == sentences[0] or threshold > 0.5
    assert found[2] == "" or threshold < 0.5


def test_a_command_is_not_lost_to_rivals_that_start_better(heard, tmp_path):
    """The speech is "eins zwei drei zwei drei zwei". Only its first word fits the rivals."""
    toy.tune_corpus(tmp_path, ["rise fall hill fall hill fall"], "long")
    command = "zwei zwei drei zwei drei zwei"
    rivals = [" ".join(["eins"] * count) for count in range(6, 40)]
    call = ("german.hmm", tmp_path / "long.tsv", "--words", ",".join([command, *rivals]))
    assert heard(*call) == heard(*call, "--beam", "inf") == [command] != heard(*call, "--beam", 200)


def test_the_model_keeps_its_language_and_the_option_changes_it(run, tmp_path):
    assert json.loads(run("inspect", "german.hmm", "--json").stdout)["language"] == "de"
    (tmp_path / "t.txt").write_text("1 2")
    call = ("align", "german.hmm", "new0.wav", "-l", tmp_path / "t.txt", "--strict")
    assert "\tphone\th\t" in run(*call).stdout
    assert "no pronunciation for '1'" in run(*call, "--language", "fr", code=1).stderr
    assert "'german' is no language's code" in run(*call, "--language", "german", code=2).stderr


def test_every_command_that_reads_text_takes_the_option():
    commands = {name: program.get_command(None, name) for name in program.list_commands(None)}
    having = {name for name, each in commands.items() if any("--language" in p.opts for p in each.params)}
    copying = {"featurize", "vq", "folds", "convert", "merge", "update", "unseen", "semicontinuous"}
    assert commands.keys() - having == copying | {"inspect", "plot", "completion"}


def test_lm_reads_numerals_in_the_language(run, tmp_path):
    (tmp_path / "t.txt").write_text("Es waren 25 Leute")
    (tmp_path / "d").write_text(
        "".join(f"{w} a\n" for w in ["es", "waren", "leute", "twenty", "five", "fünf", "und", "zwanzig"])
    )
    arpa = run("lm", tmp_path / "t.txt", "--lexicon", tmp_path / "d", "--language", "de").stdout
    assert "waren fünf" in arpa and "und zwanzig" in arpa and "twenty five" not in arpa
    assert "waren fünfundzwanzig" in run("lm", tmp_path / "t.txt", "--language", "de").stdout


@pytest.mark.parametrize(
    ("said", "typed", "language", "errors"),
    [
        ("ışık açık izmir kapı", "Işık açık İzmir KAPI", ["--language", "tr"], 0),
        ("ışık açık izmir kapı", "Işık açık İzmir KAPI", [], 0),
        ("kir", "KIR", ["--language", "az"], 1),
        ("straße καλημέρα", "STRASSE ΚΑΛΗΜΕΡΑ", [], 0),
        ("fünfundzwanzig grad", "25 Grad", ["--language", "de"], 0),
    ],
)
def test_score_follows_the_language(run, tmp_path, said, typed, language, errors):
    for name, text in (("ref.trn", typed), ("hyp.trn", said)):
        (tmp_path / name).write_text(f"{text} (u1)\n", encoding="utf-8")
    result = run("score", tmp_path / "ref.trn", tmp_path / "hyp.trn", "--normalise", *language, "--json")
    assert json.loads(result.stdout)["substitutions"] == errors


@pytest.mark.parametrize(
    ("language", "listed", "word"), [("es", "uno dos tres casa", "queso"), ("de", "gut rot Haus", "Maus")]
)
def test_a_word_that_a_g2p_lexicon_lacks_gets_the_same_rules(run, tmp_path, language, listed, word):
    from hmmkit.supervision.oov import look_up

    pytest.importorskip("espeakng_loader")
    for name, words in (("few", listed), ("all", f"{listed} {word}")):
        Path(tmp_path / "w").write_text(words.replace(" ", "\n"))
        run("g2p", tmp_path / "w", "--language", language, "-o", tmp_path / f"{name}.dic")
    few, whole = (hmmkit.load_lexicon(tmp_path / f"{name}.dic") for name in ("few", "all"))
    found = look_up({word}, few.in_language(language))
    assert found.lexicon.entries[word][0].phones == whole.entries[word][0].phones and not found.guessed
    other_phones = hmmkit.load_lexicon("german.dic").in_language(language)
    assert look_up({word}, few).oov == look_up({word}, other_phones).oov == {word}
