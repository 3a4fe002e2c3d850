"""Forms of label and script files that the HTK Book allows, or that other tools write under its names."""

from pathlib import Path

import pytest

from hmmkit.data.text_file import TextFile
from hmmkit.errors import InputError
from hmmkit.formats.htk.escapes import escape, unescape
from hmmkit.formats.htk.mlf import parse_mlf
from hmmkit.formats.htk.scp import parse_scp
from hmmkit.formats.load_labels import load_labels


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("hello world\ngood morning\n", "hello world good morning"),
        ("room 101\nis open\n", "room 101 is open"),
        ("well\nthat was quite odd\nyes\n", "well that was quite odd yes"),
        ("1984 was long\nago now\n", "1984 was long ago now"),
        ("well\nthat is\nyes\n", "well that is yes"),
        ("the -12.5\ncat -3\n", "the cat"),
        ("0 the\n100000 cat\n", "the cat"),
        ("-1 -1 the\n-1 -1 cat\n", "the cat"),
        ("0 100000 the -inf\n100000 200000 nan -nan\n", "the nan"),
        ("0 100000\n100000 200000 7\n", "7"),
        ("""'"QUOTE'\n"'EM"\n'N'\n""", """"QUOTE 'EM 'N'"""),
    ],
)
def test_the_words_of_a_label_file(tmp_path, text, words):
    (tmp_path / "a.lab").write_text(text)
    assert load_labels(tmp_path / "a.lab").transcripts[0].words == tuple(words.split())


@pytest.mark.parametrize("name", ['"a"', "'a'", "'\"a'", "'\"a\"'"])
@pytest.mark.parametrize("ascii_only", [False, True])
def test_quotes_in_names_come_back(name, ascii_only):
    assert unescape(escape(name, ascii_only=ascii_only)) == name


@pytest.mark.parametrize("rows", ["new york", "0.0 0.5 new york", "to\nnew york"])
def test_words_that_may_be_taken_for_levels_are_refused(rows):
    with pytest.raises(InputError, match="'new york' may be several words"):
        parse_mlf(TextFile(Path("a.mlf"), f'#!MLF!#\n"*/a.lab"\n{rows}\n.\n'))


@pytest.mark.parametrize(("rows", "warns"), [("n NEW\nuw", True), ("0 100000 n NEW", False)])
def test_levels_without_htk_s_times_get_a_warning(caplog, rows, warns):
    assert parse_mlf(TextFile(Path("a.mlf"), f'#!MLF!#\n"*/a.lab"\n{rows}\n.\n')).transcripts[0].words == (
        "NEW",
    )
    assert ("'n NEW' is read as HTK's levels" in caplog.text) == bool(caplog.text) == warns


def test_a_missing_full_stop_is_noticed_under_any_extension():
    with pytest.raises(InputError, match="m:4: the labels above do not end"):
        parse_mlf(TextFile(Path("m"), '#!MLF!#\n"*/a.phn"\nx\n"*/b.phn"\ny\n.\n'))


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("a.mfc b.mfc", "a.mfc b.mfc"),
        ('a.mfc "b.mfc" c.mfc=all.mfc[0,9]', "a.mfc b.mfc all.mfc"),
        ("a.wav b.mfc", "a.wav"),
        ("a.wav copies/a.wav", "a.wav"),
    ],
)
def test_files_may_share_a_line_of_a_script(line, files):
    assert [each.audio.name for each in parse_scp(TextFile(Path("a.scp"), line))] == files.split()
