"""Which format a file is taken for: words never pass for ids or times, nor a footer for an utterance."""

import gzip
import json
import os
from pathlib import Path

import pytest

from hmmkit.errors import InputError
from hmmkit.formats.load_corpus import load_sources, read_corpus
from hmmkit.formats.load_labels import load_labels, load_utterances
from hmmkit.formats.load_references import load_references
from hmmkit.formats.load_sentences import load_sentences
from hmmkit.formats.registry import FORMATS, format_of_path
from tests import toy

pytestmark = pytest.mark.usefixtures("in_tmp_path")

PROSE = [
    "R2D2 is here\nC3PO is too\n",
    "B12 is a vitamin\nH2O is water\nA380 flies\n",
    "COVID-19 spread\nF-16 jets flew\n",
    "talk is cheap\n",
    "Talk is cheap\nsaid Ann\n",
    "they said that\ntalk was cheap\n",
    "talk, they said\n",
    "1984 was cold\n2001 was odd\n",
    "1.5 2.5 percent growth\n",
    "0.5 2.5 percent growth\nnext year\n",
    "1914 19180 saw war\n",
]


def written(text, name="a.txt"):
    Path(name).write_text(text, "utf-8")
    return Path(name)


def said(labels):
    return {id: " ".join(transcript.words) for id, transcript in labels.best().items()}


@pytest.mark.parametrize("name", ["a.txt", "a"])
@pytest.mark.parametrize(
    "text", [*PROSE, "mp3 is old\nh2o is wet\n", "So it goes (laughs)\nand on (sighs)\n"]
)
def test_a_language_model_and_a_recording_get_every_word(text, name):
    assert load_sentences([written(text, name)]) == [tuple(line.split()) for line in text.splitlines()]
    assert said(load_references(name, [Path("talk.wav")])) == {"talk": " ".join(text.split())}


@pytest.mark.parametrize("text", PROSE)
def test_commands_keep_every_word(run, text):
    written(text)
    written(f"talk\t{' '.join(text.split())}\n", "hyp.txt")
    for files in (["a.txt", "a.txt"], ["a.txt", "hyp.txt"], ["hyp.txt", "a.txt"]):
        score = json.loads(run("score", *files, "--json").stdout)
        assert (score["words"], score["errors"]) == (len(text.split()), 0)
    run("convert", "talk.wav", "-l", "a.txt", "-o", "t.tsv")
    for corpus in (read_corpus("t.tsv"), load_sources([Path("talk.wav"), Path("a.txt")])):
        assert [u.words for u in corpus] == [tuple(text.split())]


def test_align_keeps_a_first_word_that_is_the_recording_s_name(run, tmp_path):
    table = toy.tune_corpus(tmp_path, ["rise fall"] + ["rise", "fall", "hill"] * 3)
    run("featurize", table, "-o", "x.feats")
    run("init-linear", "x.feats", "--states", 3, "-o", "m.hmm")
    os.rename("corpus0.wav", "rise.wav")
    result = run("align", "m.hmm", "rise.wav", "-l", written("rise fall\n"), "-o", "out.labels")
    assert said(load_labels("out.labels")) == {"rise": "rise fall"}
    assert "read as a spoken word; if it is an id, put a tab" in result.stderr


@pytest.mark.parametrize(
    ("text", "words", "readings"),
    [
        ("utt1 go on\nutt2 stop\n", "utt1 go on utt2 stop", "as a spoken word; if it is an id, put a tab"),
        ("1.5 2.5 percent\n", "1.5 2.5 percent", "looks like HTK's labels; give it the extension .lab or"),
        ("Dune (1965)\n", "Dune (1965)", "looks like NIST's trn"),
    ],
)
def test_a_warning_names_both_readings(caplog, text, words, readings):
    assert " ".join(word for line in load_sentences([written(text)]) for word in line) == words
    assert readings in caplog.text
    caplog.clear()
    assert said(load_references("a.txt", [Path("talk.wav")])) == {"talk": words}
    assert readings in caplog.text


@pytest.mark.parametrize("name", ["a.txt", "a", "a.lab", "a.ctm", "a.TextGrid"])
@pytest.mark.parametrize(
    ("text", "suffix"),
    [
        ("0.10 0.50 go\n0.70 0.90 on\n", ".lab"),
        ("0 100000 go\n100000 900000 on\n", ".lab"),
        ("0\t100000\tgo\n100000\t900000\ton\n", ".lab"),
        ("a 1 0.0 0.5 go\na 1 0.5 0.5 on\n", ".ctm"),
        (";; remark\na 1 ann 0.0 1.5 go\na 1 bo 2 3.0 on\n", ".stm"),
        ("0.110 125 go\n0.260 125 on\n", ".esps"),
        ("go on (u1)\n(u2)\n", ".trn"),
    ],
)
def test_lines_that_contradict_the_name_are_refused_with_the_extension_that_reads_them(text, suffix, name):
    readers = [
        load_labels,
        lambda path: load_references(path, [Path("a.wav")]),
        lambda p: load_sentences([p]),
    ]
    for read in readers if not name.endswith(suffix) else ():
        with pytest.raises(InputError, match=rf"is read as .* looks like .* extension \{suffix}"):
            read(written(text, name))
    Path(f"a{suffix}.gz").write_bytes(gzip.compress(text.encode()))
    for path in (written(text, f"a{suffix}"), f"a{suffix}.gz"):
        assert load_sentences([path]) == [("go", "on")]


def test_kaldi_s_text_has_ids(caplog):
    written("utt1 go on\nutt2 stop\n", "text")
    assert load_sentences(["text"]) == [("go", "on"), ("stop",)]
    for name in ("text", written(Path("text").read_text())):
        assert said(load_references(name, [Path("utt1.wav")]))["utt1"] == "go on"
        assert said(load_references(name, [Path("a.wav"), Path("b.wav")]))["utt2"] == "stop"
    assert load_sentences([written("ann go on\n", "text")]) == [("ann", "go", "on")]
    Path("wav.scp").touch()
    assert load_sentences(["text"]) == [("go", "on")]
    assert not caplog.text
    with pytest.raises(InputError, match="is empty"):
        load_labels(written("", "text"))


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs a path for a pipe")
@pytest.mark.parametrize("text", ["go on\n", "a\tgo on\n", "id,text\na,go on\n"])
def test_a_pipe_is_read_once(text):
    def piped(load):
        source, sink = os.pipe()
        with open(source), open(sink, "w") as file:
            file.write(text)
            file.close()
            return load(f"/dev/fd/{source}")

    assert piped(lambda path: load_sentences([path])) == [("go", "on")]
    assert said(piped(lambda path: load_references(path, [Path("a.wav")]))) == {"a": "go on"}


@pytest.mark.parametrize("delimiter", "\t,;")
@pytest.mark.parametrize(
    "footer", ["Total", "TOTAL:|2", "|Total", "Total: 2 files", "Sum|3.5 s", "```", "(2 rows)"]
)
@pytest.mark.parametrize(
    "rows", ["```\naudio|text\na.wav|go\nb.wav|total", "ID|Text\na|go\nb|total", "id|label\na|go\nb|total"]
)
def test_a_footer_is_left_out_with_a_notice(caplog, rows, footer, delimiter):
    path = written(f"{rows}\n\n{footer}\n".replace("|", delimiter))
    assert [(u.id, u.text) for u in load_utterances(path)] == [("a", "go"), ("b", "total")]
    assert f"a.txt:{rows.count(chr(10)) + 3}: " in caplog.text and "is left out" in caplog.text


@pytest.mark.parametrize("text", ["```\na\tgo\nb\tstop\n```\n", "a\tgo\nb\tstop\nTotal\t2\n"])
def test_lines_of_ids_and_words_may_have_a_footer(text):
    assert said(load_labels(written(text))) == {"a": "go", "b": "stop"}


def test_only_what_names_no_recording_is_a_footer():
    def ids(*rows):
        return [u.id for u in read_corpus(written("\n".join(["audio\ttext", *rows]), "t.tsv"))]

    assert ids("a.wav\tgo", "Celkem\t1", "Exported on Monday") == ["a"]
    assert ids("total\t7", "a.wav\tgo", "sum.flac\t7") == ["total", "a", "sum"]
    assert ids("a.wav\tgo", "b\tstop") == ["a", "b"]
    Path("b").touch()
    assert ids("a.wav\tgo", "b\t7") == ["a", "b"]


def test_a_file_says_what_it_is_before_its_name_does():
    Path("m.txt").write_text('~h "a"\n<BeginHMM>\n', "utf-16")
    assert [format_of_path(Path(name)).name for name in ("m.txt", "gone.HMM")] == ["mmf", "hmm"]
    assert said(load_labels(written('#!MLF!#\n"*/a.lab"\ngo\n.\n', "a.ctm"))) == {"a": "go"}
    assert format_of_path(written("go on\n")) is None


@pytest.mark.parametrize(
    "form", [form for form in FORMATS.values() if form.module], ids=lambda form: form.name
)
def test_each_row_s_module_has_what_the_row_promises(form):
    assert form.function("parse_{}") or form.in_folder
    if form.kind in ("labels", "corpus"):
        assert bool(form.function("format_{}") or form.function("write_{}")) != form.read_only


def test_words_in_brackets_that_may_be_ids_are_not_scored_as_words(run):
    written("go on (alice)\ngo now (bob)\n", "r.ref"), written("go now (bob)\ngo on (alice)\n", "h.hyp")
    for call in (("score", "r.ref", "h.hyp"), ("convert", "h.hyp", "-o", "h.labels")):
        assert "is read as plain text, but looks like NIST's trn" in run(*call, code=1).stderr
    assert len(load_sentences(["r.ref"])[0]) == 3


def test_timed_lines_in_a_file_of_phones_are_phones():
    [transcript] = load_labels(written("0.0 0.5 g\n0.5 1.0 o\n", "a.phones")).transcripts
    assert [(each.label, each.end) for each in transcript.level("phone")] == [("g", 0.5), ("o", 1.0)]


def test_a_timit_sentence_is_named_after_its_file():
    assert said(load_labels(written("0 45260 Dont ask me\n", "sa2.txt"))) == {"sa2": "Dont ask me"}


def test_a_table_of_text_and_speakers_does_not_pass_for_ids_and_words():
    with pytest.raises(InputError, match="neither audio nor an id"):
        load_sentences([written("text\tspeaker\ngo on\tann\nstop\tbo\n", "t.tsv")])


def test_an_slf_file_is_inspected_as_a_grammar(run):
    written("#JSGF V1.0; grammar g; public <a> = go on | stop;", "g.gram")
    run("convert", "g.gram", "-o", "g.slf")
    assert json.loads(run("inspect", "g.slf", "--json").stdout)["words"] == ["go", "on", "stop"]
