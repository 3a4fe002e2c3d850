"""Numbers, ids and stray lines that must not pass for words."""

import pytest

from hmmkit.errors import InputError
from hmmkit.formats.load_corpus import read_corpus
from hmmkit.formats.load_labels import load_labels
from hmmkit.formats.load_language import load_language
from hmmkit.formats.load_sentences import load_sentences
from hmmkit.language.word_classes import read_word_classes
from hmmkit.language.word_list import read_word_list

SRT = "1\n00:00:01,000 --> 00:00:02,000\ngo on\n\n2\n00:00:03,000 --> 00:00:04,000\n42\n"
ARPA = "\\data\\\nngram 1=2\n\\1-grams:\n-0.3 a\n-0.3 </s>\n\\end\\\n"


@pytest.fixture
def file(tmp_path):
    def written(text, name="a.txt"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return written


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.txt", "utt1\tgo on\nutt2\tstop\n", ["go on", "stop"]),
        ("a.txt", "mp3 on\nmp3 off\n", ["mp3 on", "mp3 off"]),
        ("a.txt", "1 2 3\n2 4\n", ["1 2 3", "2 4"]),
        ("a.trn", ";; remark\ngo on (a)\nstop (a)\n", ["go on", "stop"]),
        ("a.stm", "a 1 ann 0.0 1.5 <o> go on\na 1 bo 2.0 3.0 stop\n", ["go on", "stop"]),
        ("a.txt", "0.0\t1.5\tgo on\n2.0\t3.0\tstop\n", ["go on", "stop"]),
        ("a.txt", "0 48000 go on\n", ["go on"]),
        ("a.lab", "0 48000 go on\n", ["go on"]),
        ("a.txt", "#\n0.5 125 go\n0.9 125 on\n", ["go on"]),
    ],
)
def test_a_language_model_learns_no_ids_or_times(file, name, text, expected):
    assert [" ".join(words) for words in load_sentences([file(text, name)])] == expected


@pytest.mark.parametrize(
    "text",
    ["b 2\na 10\n", "  2 b\n 10 a\n", "word,count\nb,2\na,10\n", "b\t1e-3\na\t0.5\n", "b;0,1\na;0,5\n"],
)
def test_counts_are_not_words(file, text):
    assert list(read_word_list(file(text))) == ["a", "b"]


def test_numerals_in_a_word_list_stay(file):
    assert list(read_word_list(file("1,000\n2,500\n"))) == ["1,000", "2,500"]


def test_a_stray_zero_byte_does_not_make_a_short_file_utf_16(file):
    with pytest.raises(InputError, match=":1: holds binary data"):
        load_labels(file("good morning ann\0\ni do not know\n\n"))


def test_numbers_in_class_files(file):
    for text in ("CITY 0.5 rome\nCITY 0.5 oslo\nDAY 1 monday\n", "010\trome\t12\n011\toslo\t7\n"):
        with pytest.raises(InputError, match="a probability or a count"):
            read_word_classes(file(text))
    assert read_word_classes(file("DIGIT 1 2\nCITY rome\n")) == {"1": "DIGIT", "2": "DIGIT", "rome": "CITY"}


def test_subtitles_that_end_inside_a_cue_are_refused(file):
    assert load_labels(file(SRT, "a.srt")).transcripts[0].words == ("go", "on", "42")
    for length in range(SRT.index("\n2\n") + 2, SRT.index(":04")):
        with pytest.raises(InputError, match=r"truncated|cannot read the cue's times|ends before"):
            load_labels(file(SRT[:length], "a.srt"))


def test_a_row_s_words_are_not_taken_for_its_id(file):
    with pytest.raises(InputError, match=":2: the row has no"):
        read_corpus(file("id\ttext\nu1 good morning\n"))


def test_a_row_is_not_taken_for_the_header(file):
    with pytest.raises(InputError, match=":1: names a recording"):
        read_corpus(file("a.wav\topen\nb.wav\tfile\nc.wav\tclose\n", "a.tsv"))


@pytest.mark.parametrize(
    ("read", "text", "warning"),
    [
        (load_labels, "good morning\ni know\n", "such as 'good', is read as an id"),
        (load_language, ARPA * 2, ":6: what follows"),
    ],
)
def test_a_doubtful_reading_gets_a_warning(file, caplog, read, text, warning):
    read(file(text))
    assert warning in caplog.text
