import gzip
import unicodedata

import pytest

from hmmkit.data import text
from hmmkit.data.text import decode_text, match_case, read_lines, read_text, split_words
from hmmkit.errors import InputError, UsageError
from tests.fuzzing import survives

CLEAN = "muñeca azul\n한글 글\n"


@pytest.mark.parametrize(
    "raw",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16")),
        ("\ufeff" + CLEAN).encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.rstrip().encode(),
        CLEAN.replace("\n", "  \n").encode() + b"\n\n",
        CLEAN.replace(" ", "\u00a0").encode(),
        unicodedata.normalize("NFD", CLEAN).encode(),
        gzip.compress(CLEAN.encode(), mtime=0),
    ],
)
def test_forms_of_one_text(tmp_path, raw):
    (tmp_path / "a").write_bytes(raw)
    assert read_lines(tmp_path / "a") == [(1, "muñeca azul"), (2, "한글 글")]


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        ("muñeca", "cp1252"),
        ("přeji", "cp1250"),
        ("打开", "gbk"),
        ("안녕하세요", "cp949"),
        ("привет", "cp1251"),
        ("こんにちは", "shift-jis"),
        ("déjà" + "\nplain" * 30_000, "cp1252"),
    ],
    ids=lambda value: ascii(value[:9]),
)
def test_a_legacy_encoding_is_asked_for_and_never_guessed(content, encoding):
    raw = f"ok\r\n{content}".encode(encoding)
    with pytest.raises(InputError, match=r"a:2: .*--encoding"):
        decode_text(raw, "a")
    assert decode_text(raw, "a", encoding) == f"ok\n{content}"


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("content", [CLEAN, "no\n", "версии"])
def test_wide_text_without_utf_16_s_mark_needs_the_option(content, encoding):
    with pytest.raises(InputError, match="--encoding"):
        decode_text(content.encode(encoding), "a")
    assert decode_text(content.encode(encoding), "a", encoding) == content


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "content", ["", "é", "ÀÉÎÕÜ\n", "ɐ̃ ʃ ˈ ː\n" * 50, "$$ {}{} <<>> ||", "# coding: cp1252\né"]
)
def test_tiny_and_odd_texts_are_not_taken_for_another_encoding(content, encoding):
    for given in (None, "cp1252"):
        assert decode_text(content.encode(encoding), "a", given) == unicodedata.normalize("NFC", content)


def test_the_encoding_option_leaves_unicode_alone():
    assert decode_text(CLEAN.encode(), "a", "cp949") == CLEAN
    with pytest.raises(UsageError, match="klingon"):
        decode_text(b"a", "a", "klingon")


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (b"RIFF\x24\x08\0\0WAVEfmt \x10\0\0\0\x01\0\x01\0", "binary"),
        (b"PK\x03\x04" + bytes(20), "workbook"),
        (gzip.compress(b"abc" * 9, mtime=0)[:-9], "truncated"),
        (b"a" * 2000, "MB of text"),
        (gzip.compress(b"a" * 2000, mtime=0), "MB of text"),
    ],
)
def test_refusals(tmp_path, monkeypatch, raw, message):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 1000)
    (tmp_path / "a").write_bytes(raw)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a")


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "a")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)


def test_words():
    assert split_words("<s> 'em  NA 1 </S>") == ("'em", "NA", "1")
    assert match_case(["Uno", "us", "Us", "x"], ["UNO", "us", "US"]) == {"Uno": "UNO", "us": "us"}


@pytest.mark.parametrize("sample", [CLEAN.encode("utf-16"), "한글\n".encode(), gzip.compress(b"a", mtime=0)])
def test_fuzz(tmp_path, sample):
    assert survives(read_text, sample, tmp_path, ".txt")
