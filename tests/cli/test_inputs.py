"""What docs/inputs.md promises, through each command that takes speech."""

import json
import os
import shutil
import unicodedata
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from safetensors.numpy import load_file

from hmmkit.data.container import read_container, write_container
from hmmkit.data.features import read_features
from hmmkit.formats.load_labels import load_labels
from hmmkit.model.model import VERSION, read_model
from tests.toy import TUNES, tune, tune_corpus

LEXICON = "rise lo mid hi\nfall hi mid lo\nhill lo hi lo\n"
# Each command's arguments before the speech, those after it, and its output's extension.
STARTERS = {
    "init-linear": ("", "--lexicon words.dic", "hmm"),
    "init-entropic": ("", "--states 3", "hmm"),
    "train": ("", "--lexicon words.dic", "hmm"),
}
TRAINERS = {
    "train-skm": ("phones.hmm", "--iterations 1", "hmm"),
    "train-bw": ("phones.hmm", "--iterations 1", "hmm"),
    "train-map": ("phones.hmm", "--iterations 1", "hmm"),
    "train-lda": ("phones.hmm", "--iterations 1 --dimension 10", "hmm"),
    "train-sat": ("phones.hmm", "--iterations 1", "hmm"),
    "correct": ("phones.hmm", "--iterations 1", "hmm"),
    "cluster": ("triphones.hmm", "", "hmm"),
    "smooth": ("discrete.hmm", "--method csm", "hmm"),
    "prior": ("phones.hmm", "--by speaker", "prior"),
    "accumulate": ("phones.hmm", "", "stats"),
    "align": ("phones.hmm", "", "labels"),
}
OTHERS = {
    "expand": ("phones.hmm", "", "hmm"),
    "semicontinuous": ("discrete.hmm", "", "hmm"),
    "decode": ("phones.hmm", "", "labels"),
}
WITH_MODEL = TRAINERS | OTHERS
WITH_TEXT = STARTERS | TRAINERS
ALL = STARTERS | WITH_MODEL | {"vq": ("", "--size 4", "codebook")}
FAULTY = ("absent", "corrupt", "empty", "short")


def write_table(name, rows, base=None):
    """A table of (id, text) rows, after those of `base`. Each row's audio is ID.wav."""
    head = Path(base).read_text() if base else "id\taudio\ttext\tspeaker\n"
    Path(name).write_text(
        head + "".join(f"{id}\t{id}.wav\t{text}\ts0\n" for id, text in rows), encoding="utf-8"
    )


@pytest.fixture(scope="module")
def made(tmp_path_factory, run):
    """A folder with a clean corpus, models trained on it, and corpora with faults."""
    folder, rng = tmp_path_factory.mktemp("inputs"), np.random.default_rng(1)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        tune_corpus(folder, list(TUNES) * 6, "clean")
        Path("words.dic").write_text(LEXICON)
        Path("corrupt.wav").write_bytes(b"RIFF" + bytes(range(200)))
        Path("empty.wav").touch()
        soundfile.write("short.wav", tune(rng, ["rise"], pause=0)[:250], 8000)
        soundfile.write("unknown.wav", tune(rng, ["rise"]), 8000)
        soundfile.write("zeros.wav", np.zeros(8000), 8000)
        soundfile.write("padded.wav", np.pad(tune(rng, ["fall"]), 8000), 8000)
        write_table("faulty.tsv", [*((id, "rise") for id in FAULTY), ("unknown", "rise rize")], "clean.tsv")
        write_table("hopeless.tsv", [("short", "rise"), ("absent", "fall")])
        write_table("zeros.tsv", [("zeros", "rise"), ("padded", "fall")], "clean.tsv")
        for line in (
            *(f"featurize {name}.tsv -o {name}.feats" for name in ("clean", "faulty", "hopeless", "zeros")),
            "featurize clean.tsv -c lpcc -o lpcc.feats",
            "vq clean.feats --size 16 -o vq.codebook",
            "init-linear clean.feats --lexicon words.dic --codebook vq.codebook -o discrete.hmm",
            "init-linear clean.feats --lexicon words.dic -o 0.hmm",
            "train-bw 0.hmm clean.feats --iterations 3 -o phones.hmm",
            "expand phones.hmm clean.feats -o triphones.hmm",
        ):
            run(*line.split())
    return folder


@pytest.fixture(autouse=True)
def here(made, monkeypatch):
    monkeypatch.chdir(made)


@pytest.fixture
def call(run, tmp_path):
    """Run a command on some speech. One that fails must leave its old output, and nothing else, behind."""

    def invoke(name, speech, *options, code=0, model=None):
        before, after, extension = ALL[name]
        output = tmp_path / "outputs" / f"out.{extension}"
        output.parent.mkdir(exist_ok=True)
        output.write_text("old")
        first = [model] if model else before.split()
        result = run(name, *first, speech, *after.split(), "-j", 1, "-o", output, *options, code=code)
        assert os.listdir(output.parent) == [output.name]
        output = output.replace(tmp_path / output.name)
        assert (output.read_bytes() == b"old") == (code != 0)
        return result.stderr, output

    return invoke


def numbers(path):
    """An output's content, less the history that names its inputs."""
    if path.suffix == ".labels":
        return [(t.utterance, t.score) for t in load_labels(path).transcripts]
    return {name: tensor.tolist() for name, tensor in load_file(path).items()}


def heard(run, *arguments):
    return [line.split("\t")[1] for line in run("decode", *arguments).stdout.splitlines()]


class TestSameResult:
    @pytest.mark.parametrize("name", WITH_MODEL)
    def test_a_spreadsheets_table_stands_for_features(self, call, name):
        rows = Path("clean.tsv").read_text().replace("audio", "Path").replace("text", "Sentence").splitlines()
        lines = ["My corpus", *(";".join(f'"{cell}"' for cell in row.split("\t")) for row in rows), ";;;"]
        Path("sheet.csv").write_bytes("\r\n".join(lines).encode("utf-16"))
        assert numbers(call(name, "clean.feats")[1]) == numbers(call(name, "sheet.csv")[1])

    @pytest.mark.parametrize("name", [*TRAINERS, "expand", "init-linear", "train"])
    def test_case_and_sentence_marks_in_transcripts(self, call, tmp_path, name):
        rows = [row.split("\t") for row in Path("clean.tsv").read_text().splitlines()[1:]]
        (tmp_path / "loud.txt").write_text("".join(f"{row[0]}\t<s> {row[2].upper()} </s>\n" for row in rows))
        assert numbers(call(name, "clean.feats")[1]) == numbers(
            call(name, "clean.feats", "-l", tmp_path / "loud.txt")[1]
        )

    @pytest.mark.parametrize("form", ["words", "labs", "kaldi"])
    def test_a_folder_stands_for_a_table(self, run, call, tmp_path, form):
        folder = tmp_path / form
        for index, word in enumerate(list(TUNES) * 6):
            place = folder / (word if form == "words" else "")
            place.mkdir(parents=True, exist_ok=True)
            shutil.copy(f"clean{index}.wav", place / f"{index}.wav")
            lines = {
                "labs": {f"{index}.lab": word},
                "kaldi": {"wav.scp": f"u{index} {index}.wav", "text": f"u{index} {word}"},
            }
            for name, line in lines.get(form, {}).items():
                with open(folder / name, "a") as file:
                    print(line, file=file)
        run("validate", folder, "--strict")
        model = call("train", folder)[1].replace(tmp_path / "trained.hmm")
        call("train-bw", folder)
        score = json.loads(run("score", folder, call("decode", folder, model=model)[1], "--json").stdout)
        assert (score["words"], score["errors"]) == (18, 0)

    def test_case_in_a_lexicon_grammar_and_language_model(self, run, tmp_path):
        (tmp_path / "d").write_text(LEXICON.upper())
        (tmp_path / "g").write_text("( Rise | Fall | Hill )")
        (tmp_path / "t").write_text("<s> RISE </s>\nFALL\nHILL\n")
        run("lm", tmp_path / "t", "-o", tmp_path / "lm")
        for options in (("--lexicon", "d"), ("--grammar", "g"), ("--lm", "lm")):
            run(
                "decode", "phones.hmm", "clean.feats", options[0], tmp_path / options[1], "-o", tmp_path / "h"
            )
            assert json.loads(run("score", "clean.tsv", tmp_path / "h", "--json").stdout)["errors"] == 0

    def test_every_form_of_audio(self, run, tmp_path):
        samples = tune(np.random.default_rng(7), ["hill"])
        wavs = ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "ULAW", "ALAW")
        for subtype in wavs:
            soundfile.write(tmp_path / f"{subtype}.wav", samples, 8000, subtype)
        for form, extension in {
            "FLAC": "flac",
            "OGG": "ogg",
            "MP3": "mp3",
            "AIFF": "aiff",
            "NIST": "sph",
            "WAVEX": "wav",
        }.items():
            soundfile.write(tmp_path / f"{form}.{extension}", samples, 8000, format=form)
        soundfile.write(tmp_path / "stereo.wav", np.stack([samples, samples / 2], 1), 8000)
        soundfile.write(tmp_path / "offset.wav", samples + 0.3, 8000)
        for rate in (11025, 44100):
            soundfile.write(tmp_path / f"{rate}.wav", soxr.resample(samples, 8000, rate), rate)
        content = (tmp_path / "PCM_16.wav").read_bytes()
        (tmp_path / "no length.wav").write_bytes(content[:40] + bytes(4) + content[44:])
        files = sorted(tmp_path.iterdir())
        result = run("decode", "phones.hmm", *files)
        assert result.stdout.count("\thill\n") == len(files) == 18
        assert result.stderr.count("Resampling") == 1

    def test_a_narrower_band_draws_a_warning(self, run, tmp_path):
        soundfile.write(tmp_path / "a.wav", tune(np.random.default_rng(7), ["hill"], 6000), 6000)
        for command in ("decode", "phones.hmm"), ("featurize", "-c", "phones.hmm", "-o", tmp_path / "f"):
            assert "holds nothing above 3000 Hz" in run(*command, tmp_path / "a.wav").stderr

    def test_seconds_of_silence_around_a_word(self, run, tmp_path):
        rng = np.random.default_rng(7)
        for word in TUNES:
            soundfile.write(tmp_path / f"{word}1.wav", tune(rng, [word], pause=3), 8000)
            soundfile.write(tmp_path / f"{word}2.wav", np.pad(tune(rng, [word]), 24000), 8000)
        files = sorted(tmp_path.iterdir())
        assert heard(run, "phones.hmm", *files) == [file.stem[:-1] for file in files]

    def test_odd_words_in_a_legacy_encoding_from_audio_to_score(self, run, tmp_path):
        for encoding, words in (("cp1252", ["muñeca", "'em", "NA"]), ("cp949", ["한글", "1", "o'clock"])):
            table, lexicon = Path("clean.tsv").read_text(), LEXICON
            for old, new in zip(TUNES, words, strict=True):
                table, lexicon = table.replace(old, new), lexicon.replace(old, new)
            Path("odd.tsv").write_bytes(table.encode(encoding))
            (tmp_path / "d").write_text(unicodedata.normalize("NFD", lexicon), encoding="utf-8")
            run("train", "odd.tsv", "--lexicon", tmp_path / "d", "--encoding", encoding, "-o", tmp_path / "m")
            assert heard(run, tmp_path / "m", "odd.tsv", "--encoding", encoding) == words * 6


class TestSkipped:
    @pytest.mark.parametrize("name", WITH_TEXT)
    def test_unusable_utterances_are_listed_and_the_rest_are_used(self, call, name):
        messages, _ = call(name, "faulty.feats")
        assert all(id in messages for id in FAULTY) and "skipped" in messages
        assert name == "init-entropic" or "'rize'" in messages  # there, it is a word like any other

    @pytest.mark.parametrize("name", [*WITH_TEXT, "expand", "decode"])
    def test_strict_makes_them_errors(self, call, name):
        assert "corrupt" in call(name, "faulty.feats", "--strict", code=1)[0]

    @pytest.mark.parametrize("name", WITH_TEXT)
    def test_training_fails_if_none_is_left(self, call, name):
        assert ("speaker" if name == "prior" else "short") in call(name, "hopeless.feats", code=1)[0]

    @pytest.mark.parametrize("speech", ["faulty.tsv", "faulty.feats"])
    def test_decode_writes_a_line_for_each_and_score_counts_them_wrong(self, run, tmp_path, speech):
        printed = run("decode", "phones.hmm", speech, code=1).stdout
        assert all(f"\n{id}\t\n" in printed for id in FAULTY)
        run("decode", "phones.hmm", speech, "-o", tmp_path / "h.labels", code=1)
        score = json.loads(run("score", speech, tmp_path / "h.labels", "--json").stdout)
        assert (score["deletions"], score["errors"], score["missing"]) == (5, 5, 0)
        assert heard(run, "phones.hmm", "short.wav") == [""]  # it could be read, so the status is 0


class TestRefused:
    @pytest.mark.parametrize("name", ALL)
    def test_a_misspelt_column_or_an_empty_selection(self, call, name):
        assert "did you mean 'speaker'" in call(name, "clean.feats", "--where", "speker=s0", code=1)[0]
        assert "selects no utterance" in call(name, "clean.feats", "--where", "speaker=s9", code=1)[0]

    @pytest.mark.parametrize("name", WITH_MODEL)
    def test_duplicate_ids_and_another_front_end(self, call, name):
        write_table("twice.tsv", [("clean0", "rise"), ("clean1", "fall")], "clean.tsv")
        messages, _ = call(name, "twice.tsv", code=1)
        assert "twice.tsv:20: duplicate id" in messages and "twice.tsv:21: duplicate id" in messages
        assert "lpcc.feats: made with another front end" in call(name, "lpcc.feats", code=1)[0]

    @pytest.mark.parametrize("name", ALL)
    def test_a_file_of_the_wrong_kind_truncated_altered_or_newer(self, call, tmp_path, name):
        cases = [("features", "clean.feats")] + [("model", ALL[name][0])] * (name in WITH_MODEL)
        for kind, source in cases:
            bad, content = tmp_path / source, Path(source).read_bytes()

            def refusal(bad=bad, kind=kind):
                speech, model = ("clean.feats", bad) if kind == "model" else (bad, None)
                return call(name, speech, model=model, code=1)[0]

            shutil.copy("vq.codebook", bad)
            assert f"{bad}: is a codebook" in refusal()
            bad.write_bytes(content[:-100])
            assert f"{bad}: is truncated" in refusal()
            at = len(content) * 7 // 8
            bad.write_bytes(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])
            assert "altered" in refusal()
            stored = read_container(source, kind, VERSION if kind == "model" else 1)
            write_container(bad, kind, 99, stored.metadata, stored.tensors)
            assert "upgrade hmmkit" in refusal()

    @pytest.mark.parametrize("name", ALL)
    def test_an_unwritable_output_before_the_work(self, call, tmp_path, name):
        messages, _ = call(name, "faulty.feats", "-o", tmp_path / "absent" / f"out.{ALL[name][2]}", code=1)
        assert "does not exist" in messages and messages.startswith("Error")

    def test_a_misspelt_configuration_key(self, run, call, tmp_path):
        (tmp_path / "c.toml").write_text('extends = "mfcc"\nwindw = 0.02\nbandz = 20\n')
        messages = run(
            "featurize", "clean.tsv", "-c", tmp_path / "c.toml", "-o", tmp_path / "f", code=1
        ).stderr
        assert "c.toml:2" in messages and "'window'" in messages and "c.toml:3" in messages
        (tmp_path / "t.toml").write_text("jump = [0, 1]\n")
        assert "t.toml:1" in call("init-linear", "clean.feats", "--topology", tmp_path / "t.toml", code=1)[0]

    @pytest.mark.parametrize("name", ["decode", "correct"])
    def test_a_phone_with_no_model_and_a_grammar_word_with_no_pronunciation(self, call, tmp_path, name):
        (tmp_path / "d").write_text(LEXICON + "odd lo qq\n")
        (tmp_path / "g").write_text("( rise | fall | hill | odd\n| stop )")
        messages, _ = call(
            name, "clean.feats", "--lexicon", tmp_path / "d", "--grammar", tmp_path / "g", code=1
        )
        assert "d:4: the phone 'qq'" in messages and "g:2: 'stop' has no pronunciation" in messages

    def test_a_codebook_larger_than_the_distinct_frames(self, call):
        assert "distinct" in call("vq", "zeros.feats", "--where", "id=zeros", "--size", 256, code=1)[0]

    @pytest.mark.parametrize("name", WITH_TEXT)
    def test_all_problems_in_one_run(self, call, tmp_path, name):
        faults = ("-l", "absent.labels", "--where", "speker=s0", "-o", tmp_path / "absent" / "out")
        messages, _ = call(name, "clean.feats", *faults, code=1)
        assert all(part in messages for part in ("absent.labels", "speker", "does not exist"))

    def test_sizes_past_a_limit(self, call, tmp_path):
        doubling = (
            "$a0 = rise | fall;\n" + "".join(f"$a{n + 1} = $a{n} $a{n};\n" for n in range(60)) + "( $a60 )"
        )
        for grammar in (doubling, "(" * 100_000 + "rise" + ")" * 100_000):
            (tmp_path / "g").write_text(grammar)
            assert (
                f"{tmp_path / 'g'}:" in call("decode", "clean.feats", "--grammar", tmp_path / "g", code=1)[0]
            )


class TestNever:
    @pytest.mark.parametrize("name", ALL)
    @pytest.mark.parametrize("where", ["id!=", "id=zeros,padded,clean2"])
    def test_a_nan_or_a_variance_below_its_floor_from_digital_zeros(self, call, name, where):
        if name == "prior" and where != "id!=":
            where = "id=zeros,padded,clean3"  # a prior needs two speakers
        _, output = call(name, "zeros.feats", "--where", where)
        if output.suffix == ".labels":
            assert all(np.isfinite(score) for _, score in numbers(output))
            return
        tensors = load_file(output)
        assert all(np.isfinite(tensor).all() for tensor in tensors.values())
        if "outputs.floor" in tensors:
            assert (tensors["outputs.variances"] >= tensors["outputs.floor"] * (1 - 1e-6)).all()
            assert (tensors["outputs.floor"] > 0).all()

    @pytest.mark.parametrize("name", ["train-skm", "train-bw", "train-map"])
    def test_a_state_with_no_data_losing_its_parameters(self, call, name):
        before, after = (
            read_model("phones.hmm"),
            read_model(call(name, "clean.feats", "--where", "text=hill")[1]),
        )
        senones = {unit.phone: list(hmm.senones) for unit, hmm in before.hmm_set.hmms.items()}
        for part in ("means", "variances"):
            old, new = getattr(before.outputs, part), getattr(after.outputs, part)
            np.testing.assert_allclose(new[senones["mid"]], old[senones["mid"]], rtol=1e-9)
            assert part == "variances" or not np.allclose(new[senones["hi"]], old[senones["hi"]])

    @pytest.mark.parametrize("config", ["mfcc", "fbank", "psf-mfcc"])
    def test_a_window_cut_short_by_the_fft_size(self, run, tmp_path, config):
        samples = np.zeros(1200)  # one window at 48 kHz, with sound only past the 1024th sample
        soundfile.write(tmp_path / "quiet.wav", samples, 48000)
        samples[1100:1150] = 0.5 * np.sin(np.arange(50))
        soundfile.write(tmp_path / "late.wav", samples, 48000)
        settings = [
            word for key in ("rate=48000", "normalise=none", "remove_dc=false") for word in ("--set", key)
        ]
        run("featurize", *sorted(tmp_path.iterdir()), "-c", config, *settings, "-o", tmp_path / "f")
        features = read_features(tmp_path / "f")
        assert np.abs(features.frames(0)[0, 1:12] - features.frames(1)[0, 1:12]).max() > 1

    @pytest.mark.parametrize("extension", ["labels", "mlf", "TextGrid", "ctm", "trn"])
    def test_a_word_read_as_markup_or_a_formula(self, run, tmp_path, extension):
        for word in ("=SUM(A1)", '<b>"x"&amp;', "$(true)\\1;", "."):
            write_table("marked.tsv", [("clean0", word)])
            (tmp_path / "d").write_text(word.replace("\\", "\\\\") + " lo mid hi\n")
            output = tmp_path / f"clean0.{extension}"
            run(
                "align",
                "phones.hmm",
                "marked.tsv",
                "--lexicon",
                tmp_path / "d",
                "--level",
                "word",
                "-o",
                output,
            )
            score = json.loads(run("score", "marked.tsv", output, "--json").stdout)
            assert (score["words"], score["errors"]) == (1, 0)
            assert extension != "labels" or "\t=" not in output.read_text()
