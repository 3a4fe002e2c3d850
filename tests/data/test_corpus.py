import unicodedata
from pathlib import Path

import pytest

from hmmkit.data.corpus import select, utterances_of_audio
from hmmkit.data.corpus_table import write_table
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, UsageError
from hmmkit.formats.load_corpus import read_corpus
from tests.fuzzing import survives

TABLE = (
    "audio\ttext\tspeaker\tstart\tend\n"
    "my wav/muñeca.wav\tla muñeca\tana\t0.5\t1.25\n"
    "my wav/b.wav\tNA\tbo\t\t\n"
)
TEXTGRID = (
    'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n1\n<exists>\n2\n'
    '"IntervalTier"\n"phones"\n0\n1\n1\n0\n1\n"u"\n'
    '"IntervalTier"\n"words"\n0\n1\n3\n0\n0.2\n""\n0.2\n0.6\n"uno"\n0.6\n1\n"dos"\n'
)


def make(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")
    return folder


def table(folder, text):
    return read_corpus(make(folder, {"t.tsv": text}) / "t.tsv")


def quoted(delimiter, after=""):
    rows = (line.split("\t") for line in TABLE.splitlines())
    return "".join(delimiter.join(f'"{cell}"{after}' for cell in row) + "\n" for row in rows)


FORMS = {
    "clean": TABLE,
    "commas": TABLE.replace("\t", ","),
    "commas and spaces": TABLE.replace("\t", ", "),
    "semicolons and decimal commas": TABLE.replace("\t", ";").replace("0.5", "0,5").replace("1.25", "1,25"),
    "quoted": quoted(","),
    "quoted between tabs": quoted("\t"),
    "quoted and padded": quoted(";", " "),
    "line break in a cell": TABLE.replace("la muñeca", '"la\nmuñeca"'),
    "capital header": TABLE.replace("audio\ttext\tspeaker", "AUDIO\tText\t Speaker "),
    "title": "Robot words, spring\t\t\n\n" + TABLE,
    "empty rows": TABLE.replace("\n", "\n\t\t\t\t\n\n"),
    "trimmed rows": TABLE.replace("\t\t\n", "\n"),
    "empty columns": TABLE.replace("\n", "\t\t\n"),
    "backslashes": TABLE.replace("/", "\\"),
    "decomposed": unicodedata.normalize("NFD", TABLE),
    **{alias: TABLE.replace("audio", alias) for alias in ("path", "file", "wav")},
    **{alias: TABLE.replace("text", alias) for alias in ("sentence", "transcript")},
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(tmp_path, form):
    assert table(tmp_path, FORMS[form]) == (
        Utterance(
            "my wav/muñeca", tmp_path / "my wav/muñeca.wav", "la muñeca", 0.5, 1.25, {"speaker": "ana"}
        ),
        Utterance("my wav/b", tmp_path / "my wav/b.wav", "NA", columns={"speaker": "bo"}),
    )


@pytest.mark.parametrize("on_disk", ["NFC", "NFD"])
def test_file_names_match_composed_or_not(tmp_path, on_disk):
    make(tmp_path, {unicodedata.normalize(on_disk, "한글/muñeca.wav"): "sound"})
    for [utterance] in (table(tmp_path, "audio\ttext\n한글/muñeca.wav\t한글"), read_corpus(tmp_path)):
        assert (utterance.id, utterance.text, utterance.audio.read_text()) == ("한글/muñeca", "한글", "sound")


def test_stray_quotes_between_tabs_are_text(tmp_path):
    corpus = table(tmp_path, 'id\ttext\na\t"hello\nb\tthere"\nc\t"no" he said\n')
    assert [u.text for u in corpus] == ['"hello', 'there"', '"no" he said']


def test_parts_of_one_recording_get_their_own_ids(tmp_path):
    corpus = table(tmp_path, "audio,start,end\na.wav,0,1\na.wav,1.5,2\n")
    assert [u.id for u in corpus] == ["a_0.000", "a_1.500"]


def test_all_problems_are_listed_with_their_lines(tmp_path):
    with pytest.raises(InputError) as caught:
        table(tmp_path, "audio,start,end\na.wav\na.flac\nb.wav,soon\nc.wav,2,1\nd.wav,0,5,1,5\n,1,2\n")
    found = dict(problem.partition("t.tsv:")[2].split(": ", 1) for problem in caught.value.problems)
    expected = {"3": "duplicate id 'a'", "4": "start 'soon'", "5": "end 1", "6": "5 cells", "7": "the row"}
    assert {line: message[: len(expected[line])] for line, message in found.items()} == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a.wav\tuno\n", "no header"),
        ("audio\ttext\n", "no rows"),
        ("audio,text,Text\na,b,c", "'text' appears 2 times"),
        ('audio,text\na.wav,"uno\nb.wav,dos\n', ":2: a quote is not closed"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        table(tmp_path, text)


@pytest.mark.parametrize("name", ["corpus.tsv", "corpus.csv"])
def test_write_then_read(tmp_path, name):
    corpus = (
        Utterance("#1", tmp_path / "a b/c.wav", '=SUM(1, "2")', 0.1, 0.3, {"sex": "f"}),
        Utterance("b", tmp_path / "d.wav", "'em", columns={"sex": ""}),
    )
    write_table(tmp_path / name, corpus)
    assert read_corpus(tmp_path) == corpus
    assert "'=SUM" in (tmp_path / name).read_text() and str(tmp_path) not in (tmp_path / name).read_text()


def test_a_folder_for_each_word(tmp_path):
    make(
        tmp_path, dict.fromkeys(["uno/1.wav", "dos/1.WAV", "dos/._1.wav", "__MACOSX/x.wav", "README.txt"], "")
    )
    (tmp_path / "uno/loop").symlink_to(tmp_path)
    assert [(u.id, u.text) for u in read_corpus(tmp_path)] == [("dos/1", "dos"), ("uno/1", "uno")]


@pytest.mark.parametrize(
    ("name", "content", "text"),
    [
        ("a.txt", "uno\ndos\n", "uno dos"),
        ("a.txt", "1 2 3\n", "1 2 3"),
        ("a.txt", "0.000\t0.500\tuno dos\n", "uno dos"),
        ("a.lab", "uno dos", "uno dos"),
        ("a.lab", "0 100000 sil\n100000 900000 uno -31.5\n900000 990000 dos\n", "uno dos"),
        ("a.TextGrid", TEXTGRID, "uno dos"),
    ],
)
def test_transcripts_beside_the_audio(tmp_path, name, content, text):
    make(tmp_path, {"ana/a.wav": "", f"ana/{name}": content, "ana/b.wav": ""})
    assert [(u.text, u.speaker) for u in read_corpus(tmp_path)] == [(text, "ana"), (None, "ana")]


KALDI = {
    "wav.scp": "r1 audio/r 1.wav\n",
    "segments": "u1 r1 0 1.5\nu2 r1 1.5 -1\n",
    "text": "u1 uno dos\nu2\n",
    "utt2spk": "u1 ana\nu2 ana\n",
    "spk2gender": "ana f\n",
}


def test_a_kaldi_folder(tmp_path):
    audio, columns = make(tmp_path, {"audio/r 1.wav": ""}) / "audio/r 1.wav", {"speaker": "ana", "sex": "f"}
    assert read_corpus(make(tmp_path / "data/train", KALDI)) == (
        Utterance("u1", audio, "uno dos", 0, 1.5, columns),
        Utterance("u2", audio, "", 1.5, None, columns),
    )


def test_a_command_in_wav_scp_is_refused_and_not_run(tmp_path):
    with pytest.raises(InputError, match=r"wav\.scp:1: is a command"):
        read_corpus(make(tmp_path, {"wav.scp": f"r1 touch {tmp_path}/ran |\n"}))
    assert not (tmp_path / "ran").exists()


def test_audio_files_as_a_corpus():
    assert [u.id for u in utterances_of_audio([Path("x/a.b.wav"), "./c.flac"])] == ["x/a.b", "c"]
    with pytest.raises(InputError, match="duplicate id 'a'"):
        utterances_of_audio(["a.wav", "a.flac"])


def test_select(tmp_path, caplog):
    corpus = table(tmp_path, "id,text,speaker,fold\na,x,ana,1\nb,y,bo,2\nc,x,ana,3\n")
    assert select(corpus, ["Speaker=ana"]) == select(corpus, ["fold!=2"]) == [0, 2]
    assert select(corpus, ["fold=1,2", "text!=y"]) == [0]
    assert select(corpus, ["speaker!=anna"]) == [0, 1, 2]
    assert "did you mean 'ana'" in caplog.text
    with pytest.raises(InputError, match=r"t\.tsv: no column 'speker'.*did you mean 'speaker'"):
        select(corpus, ["speker=ana"])
    with pytest.raises(InputError, match="selects no utterance"):
        select(corpus, ["speaker=bo", "fold=1"])
    with pytest.raises(UsageError):
        select(corpus, ["ana"])


@pytest.mark.parametrize("sample", [TABLE, quoted(",")])
def test_fuzz_tables(tmp_path, sample):
    assert survives(read_corpus, sample, tmp_path, ".tsv")


@pytest.mark.parametrize(
    ("others", "name", "sample"),
    [
        *((KALDI, name, KALDI[name]) for name in ("wav.scp", "segments", "text")),
        ({"a.wav": ""}, "a.TextGrid", TEXTGRID),
        ({"a.wav": ""}, "a.lab", "0 100000 sil\n100000 900000 uno\n"),
    ],
)
def test_fuzz_folders(tmp_path, others, name, sample):
    folder = make(tmp_path / "corpus", others)

    def read(path):
        (folder / name).write_bytes(path.read_bytes())
        read_corpus(folder)

    assert survives(read, sample, tmp_path, "", count=100)


def test_channels_that_count_from_0_are_refused_and_not_mixed(tmp_path):
    (tmp_path / "t.tsv").write_text("id\taudio\tchannel\na\tcall.wav\t0\nb\tcall.wav\t1\n")
    with pytest.raises(InputError, match=r"t\.tsv:3: .*counting from 1"):
        read_corpus(tmp_path / "t.tsv")
