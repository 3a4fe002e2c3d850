import base64
import io
import re
import subprocess
import sys
from collections import Counter
from html.parser import HTMLParser

import numpy as np
import pytest
import soundfile

from hmmkit.evaluation.report.charts import confusion_matrix, matrix_words, training_curves
from hmmkit.evaluation.report.media import png, spectrogram


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data.strip())

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


def content(uri):
    return io.BytesIO(base64.b64decode(uri.partition(",")[2]))


def test_the_page_holds_the_figures_curves_and_the_wrong_utterances_audio(run, tunes, tmp_path):
    lines = run("decode", tunes / "words.hmm", tunes / "corpus.feats").stdout
    (tmp_path / "hyp").write_text(lines.replace("corpus4\tfall", "corpus4\thill"))
    arguments = ("report", tunes / "corpus.feats", tmp_path / "hyp", "--model", tunes / "words.hmm", "-o")
    run(*arguments, tmp_path / "a.html")
    page = Page(tmp_path / "a.html")
    assert {"4.17%", "95% interval 0.74 to 20.24", "Errors by speaker", "11.11%", "corpus4"} <= set(
        page.texts
    )
    assert len(page.all("circle")) == 3  # passes of training
    assert [box["class"] for box in page.all("rect")].count("word") == 2  # said and heard
    links = [value for _, each in page.tags for key, value in each.items() if key in ("src", "href")]
    assert len(links) == 2 and all(link.startswith("data:") for link in links)
    played, rate = soundfile.read(content(page.all("audio")[0]["src"]))
    assert rate == 8000 and np.corrcoef(played, soundfile.read(tunes / "corpus4.wav")[0])[0, 1] > 0.999
    run(*arguments, tmp_path / "b.html")
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()


def test_words_are_never_markup_and_missing_audio_is_tolerated(run, tunes, tmp_path):
    odd = ["<script>alert(1)</script>", "</title><b>&amp;", "muñeca", "한글", "x\"onload='y"]
    rows = "".join(f"{w}\t{tunes / f'corpus{25 * i}.wav'}\t{w}\t{w}\n" for i, w in enumerate(odd))
    (tmp_path / "ref.tsv").write_text(f"id\taudio\ttext\tspeaker\n{rows}", encoding="utf-8")
    rows = "".join(f"{w}\t{odd[i - 1]}\t0.1\t0.6\n" for i, w in enumerate(odd))
    (tmp_path / "<b>.labels").write_text(f"id\tlabel\tstart\tend\n{rows}", encoding="utf-8")
    for model in ([], ["--model", tunes / "words.hmm"]):
        run("report", tmp_path / "ref.tsv", tmp_path / "<b>.labels", *model, "-o", tmp_path / "r.html")
        page = Page(tmp_path / "r.html")
        assert set(odd) <= set(page.texts) and not page.all("script") and not page.all("b")
        assert len(page.all("audio")) == 1 and sum(text.startswith("No audio") for text in page.texts) == 4


@pytest.mark.parametrize(("said", "heard"), [("a", "a"), ("", "a"), ("", ""), ("a", "")])
def test_runs_with_no_errors_or_no_words(run, tmp_path, said, heard):
    (tmp_path / "ref.tsv").write_text(f"id\ttext\tspeaker\nu\t{said}\ts\n")
    (tmp_path / "hyp").write_text(f"u\t{heard}\n")
    run("report", tmp_path / "ref.tsv", tmp_path / "hyp", "-o", tmp_path / "r.html")
    assert ("No utterance has an error." in Page(tmp_path / "r.html").texts) == (said == heard)


def test_hypotheses_may_be_a_pipe_and_no_plotting_library_is_needed(tunes, tmp_path):
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "hmmkit",
        "report",
        tunes / "corpus.tsv",
        "/dev/stdin",
    ]
    options = ["--where", "id=corpus0", "-o", tmp_path / "r.html"]
    done = subprocess.run(
        [*command, *options], input="corpus0\tfall\n", text=True, capture_output=True, check=True
    )
    assert not re.search("matplotlib|scipy", done.stderr) and Page(tmp_path / "r.html").all("audio")


@pytest.mark.parametrize("ignored", ["yes", "no"])
def test_a_lattices_oracle_leaves_out_the_ignored_words(run, in_tmp_path, tmp_path, ignored):
    links = "J=0 S=0 E=1 W=maybe a=-1\nJ=1 S=0 E=1 W=yes a=-2\nJ=2 S=0 E=1 W=no a=-3\n"
    (tmp_path / "u.lat").write_text(f"VERSION=1.0\nUTTERANCE=u\nN=2 L=3\nI=0 t=0\nI=1 t=1\n{links}")
    (tmp_path / "ref.trn").write_text("yes no (u)\n")
    run("report", "ref.trn", "u.lat", "--ignore", ignored, "-o", "r.html")
    texts = Page(tmp_path / "r.html").texts
    assert texts[texts.index("Oracle error") + 1] == "0.00%"


def test_a_large_vocabularys_matrix_is_small_and_loses_no_error():
    pairs = Counter({(f"w{i}", f"w{i}"): 5 for i in range(1000)})
    pairs.update(
        {(f"w{i}", f"w{i + 1}"): 1 + i // 90 for i in range(100)} | {(None, "w7"): 9, ("w500", None): 1}
    )
    words = matrix_words(pairs)
    assert len(words) == 25 and {"w7", "w95"} <= set(words)
    wrong = [int(cell.text) for cell in confusion_matrix(pairs, words).iter("td") if cell.get("style")]
    assert sum(wrong) == 120


def test_each_measure_gets_a_curve_even_a_flat_or_single_one():
    history = [
        {"command": "init"},
        {"command": "a", "curve": [{"log_likelihood": -3.0, "components": 1}]},
        {
            "command": "b",
            "curve": [{"log_likelihood": -2.0, "errors": 0}, {"log_likelihood": -2.5, "errors": 0}],
        },
    ]
    likelihood, errors = (
        [float(dot.get("cy")) for dot in c.iter("circle")] for c in training_curves(history)
    )
    assert likelihood[0] > likelihood[2] > likelihood[1] and errors[0] == errors[1]
    assert len(training_curves(history[:2])) == 1


def test_the_spectrogram_shows_a_tone_at_its_time_and_height():
    image = pytest.importorskip("PIL.Image")
    samples = np.append(np.zeros(4000), 0.1 * np.sin(2 * np.pi * 1000 * np.arange(4000) / 8000))
    greys = np.asarray(image.open(io.BytesIO(png(spectrogram(samples, 8000)))))
    rows, columns = greys.shape
    assert greys[:, columns * 3 // 4].argmin() == pytest.approx(rows * 3 / 4, abs=2)
    assert (greys[:, : columns * 2 // 5] == 255).all()
