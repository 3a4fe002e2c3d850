import json

import numpy as np
import pytest
import soundfile
from scipy.stats import chi2

from hmmkit.data.labels import Labels, Segment, Transcript, write_labels
from hmmkit.evaluation.significance import poisson_interval
from tests.evaluation.test_report import Page

SPOTTED = """\
a\t1.00\t1.50\tlights on\t0.9000
a\t5.00\t5.50\tlights on\t0.6000
b\t2.00\t2.40\tstop\t0.7000
c\t3.00\t3.40\tstop\t0.8000
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Four utterances of 9 s, which make a hundredth of an hour."""
    monkeypatch.chdir(tmp_path)
    soundfile.write("x.wav", 0.1 * np.random.default_rng(0).normal(size=72000), 8000)
    texts = {"a": "turn the Lights on now", "b": "stop stop", "c": "lights off", "d": ""}
    rows = "".join(f"{id}\tx.wav\t{text}\t{id < 'c'}\n" for id, text in texts.items())
    (tmp_path / "ref.tsv").write_text(f"id\taudio\ttext\tsaid\n{rows}")
    (tmp_path / "spotted").write_text(SPOTTED)


def scored(run, *arguments):
    return json.loads(run("score", *arguments, "--json").stdout)


def test_misses_false_alarms_and_the_curve(run):
    s = scored(run, "ref.tsv", "spotted", "--by", "keyword")
    assert (s["keywords"], s["words"], s["misses"], s["false_alarms"]) == (["lights on", "stop"], 3, 1, 2)
    assert (s["false_alarms_per_hour"], s["others"], s["others_rejected"]) == (pytest.approx(200), 2, 1)
    assert (s["substitutions"], s["deletions"], s["insertions"], s["wer"]) == (0, 1, 2, 100)
    curve = [(point["threshold"], point["misses"], point["false_alarms"]) for point in s["det"]]
    assert curve == [(0.9, 2, 0), (0.8, 2, 1), (0.7, 1, 1), (0.6, 1, 2)]
    assert {word: each["misses"] for word, each in s["by"]["keyword"].items()} == {"lights on": 0, "stop": 1}
    assert scored(run, "ref.tsv", "spotted", "--by", "said")["by"]["said"]["False"]["false_alarms"] == 1
    text = run("score", "ref.tsv", "spotted").stdout
    assert "33.33%  (1 of 3;" in text and "200.00 an hour  (2 in 0.01 hours;" in text
    assert [line.split()[0] for line in text.splitlines()[-3:]] == ["threshold", "0.9000", "0.7000"]


def test_timed_references_must_be_hit_at_their_times(run, tmp_path):
    rows = [
        "id label start end",
        "a lights 5.1 5.3",
        "a on 5.3 5.6",
        "b stop 7 7.4",
        "c off 1 2",
        "d off 1 2",
    ]
    (tmp_path / "ref.labels").write_text("".join("\t".join(row.split()) + "\n" for row in rows))
    s = scored(run, "ref.labels", "spotted")
    assert (s["words"], s["misses"], s["false_alarms"], s["false_alarms_per_hour"]) == (2, 1, 3, None)
    assert [point["misses"] for point in s["det"]] == [2, 2, 2, 1]
    assert scored(run, "ref.tsv", "spotted", "-l", "ref.labels")["false_alarms_per_hour"] == pytest.approx(
        300
    )


def test_a_keyword_that_was_never_found_counts_once_it_is_named(run, tmp_path):
    assert scored(run, "ref.tsv", "spotted", "--words", "stop,off")["misses"] == 2
    (tmp_path / "nothing").touch()
    assert scored(run, "ref.tsv", "nothing", "--words", "stop")["miss_rate"] == 100
    for options in ([], ["--detection"]):
        assert "--words" in run("score", "ref.tsv", "nothing", *options, code=1).stderr


def test_decoded_words_are_scored_as_detections_on_request(run, tmp_path):
    (tmp_path / "hyp").write_text("a\t\nb\tstop\nc\tstop\nd\t\n")
    s = scored(run, "ref.tsv", "hyp", "--detection")
    assert (s["misses"], s["others_rejected"], s["others"], s["det"]) == (1, 2, 3, [])
    for said, counts in (("True", "1\t2\t50.00"), ("False", "1\t2\t50.00")):
        assert (
            counts
            in run(
                "score", "ref.tsv", "hyp", "--detection", "--where", f"said={said}", "--row", "s", "t"
            ).stdout
        )


@pytest.mark.parametrize(
    "change", [lambda text: text.replace("\t", ","), lambda text: text.replace("\t", ";").replace(".", ",")]
)
def test_detections_may_pass_through_a_spreadsheet(run, tmp_path, change):
    (tmp_path / "saved").write_text(change(SPOTTED), newline="\r\n")
    assert scored(run, "ref.tsv", "saved")["det"] == scored(run, "ref.tsv", "spotted")["det"]


@pytest.mark.parametrize("line", ["a\t1\t2\tstop", "a\t2\t1\tstop\t0.5", "a\t1\tx\tstop\t0.5"])
def test_a_bad_line_is_named(run, tmp_path, line):
    (tmp_path / "bad").write_text(f"{SPOTTED}{line}\n")
    assert "bad:5: " in run("score", "ref.tsv", "bad", code=1).stderr
    (tmp_path / "bad").write_text(f"{line}\n{SPOTTED}")
    assert "bad:1: " in run("score", "ref.tsv", "bad", code=1).stderr


def test_a_table_with_numbers_in_the_same_columns_is_still_a_table(run, tmp_path):
    (tmp_path / "t.csv").write_text("audio,start,end,word,take\nx.wav,1,2,stop,1\n")
    assert json.loads(run("inspect", "t.csv", "--json").stdout)["kind"] == "corpus"


def test_the_report_draws_the_curve_and_plays_the_errors(run, tmp_path):
    run("report", "ref.tsv", "spotted", "-o", "report.html")
    page = Page(tmp_path / "report.html")
    assert {"33.33%", "200.00 an hour", "false alarms an hour", "stop · at 3.00 s · confidence 0.80"} <= set(
        page.texts
    )
    dots = [(float(dot["cx"]), float(dot["cy"])) for dot in page.all("circle")]
    assert dots[0][0] < dots[1][0] == dots[2][0] < dots[3][0] and dots[0][1] == dots[1][1] < dots[2][1]
    assert len(page.all("audio")) == 3


@pytest.mark.parametrize("count", [0, 1, 7])
def test_the_interval_of_a_count(count):
    low = chi2.ppf(0.025, 2 * count) / 2 if count else 0
    assert poisson_interval(count) == pytest.approx((low, chi2.ppf(0.975, 2 * count + 2) / 2))


def test_a_keyword_that_was_never_found_is_missed(run, tmp_path):
    (reference := tmp_path / "ref.tsv").write_text("id\ttext\na\tgo\nb\tlights on\n")
    found = (Transcript("a", (Segment("word", "go", 0, 1, confidence=0.9),)), Transcript("b"))
    write_labels(tmp_path / "1.labels", Labels(found, None, "spot+0123", ("go", "lights on")))
    run("merge", tmp_path / "1.labels", "-o", tmp_path / "all.labels")
    result = json.loads(run("score", reference, tmp_path / "all.labels", "--json").stdout)
    assert (result["words"], result["misses"]) == (2, 1)
