import numpy as np
import pytest
import soundfile

from hmmkit import Labels, Segment, Transcript, save_labels

pytest.importorskip("matplotlib")
pytestmark = pytest.mark.usefixtures("recording")

WORDS = (Segment("word", "low$", 1.0, 2.0), Segment("word", "high", 6.0, 7.0))
PHONES = (Segment("phone", "L", 1.0, 1.99), Segment("phone", "NARROW", 1.99, 2.0))


@pytest.fixture
def recording(in_tmp_path):
    """Eight seconds, with a tone for each word."""
    time = np.arange(8 * 44100) / 44100
    tones = (
        np.sin(2 * np.pi * hertz * time) * (abs(time - at) < 0.5) for hertz, at in ((1000, 1.5), (6000, 6.5))
    )
    soundfile.write("talk.wav", 0.5 * sum(tones), 44100)
    save_labels("talk.labels", Labels((Transcript("other", ()), Transcript("talk", WORDS + PHONES))))


@pytest.mark.parametrize(
    ("options", "span", "texts", "middle", "kilohertz"),
    [((), (0, 5), [["low$"], ["L"]], 1.5, 1), (("--start", 5.5), (5.5, 8), [["high"], []], 6.5, 6)],
)
def test_labels_lie_over_their_sound(run, monkeypatch, options, span, texts, middle, kilohertz):
    figures = []
    monkeypatch.setattr("hmmkit.evaluation.plot.save_figure", lambda figure, *_: figures.append(figure))
    run("plot", "talk.labels", "--audio", "talk.wav", *options, "-o", "a.png")
    *rows, picture = figures[0].axes
    assert [[text.get_text().replace("\\", "") for text in row.texts] for row in rows] == texts
    assert rows[0].texts[0].get_position()[0] == middle and rows[0].get_xlim() == span
    [image] = picture.images
    darkness, (left, right, _, top) = image.get_array(), image.get_extent()
    column = darkness[:, round((middle - left) / (right - left) * darkness.shape[1])]
    assert top * (1 - column.argmax() / len(column)) == pytest.approx(kilohertz, abs=0.1)


def test_a_font_that_lacks_a_script_gives_one_warning(run, tmp_path):
    save_labels("ko.labels", Labels((Transcript("any", (Segment("word", "한글", 1.0, 2.0),)),)))
    [line] = run("plot", "ko.labels", "--audio", "talk.wav", "-o", "a.png").stderr.splitlines()
    assert "font lacks some letters" in line and (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("call", "code", "message"),
    [
        ("talk.labels --audio talk.wav --start 9", 1, "lasts 8.00 s"),
        ("talk.labels --audio talk.wav --start 2 --end 1", 2, "--end must be after"),
        ("talk.labels --audio talk.wav -x a", 2, "-x cannot be used with --audio"),
        ("talk.labels --audio lost.wav", 1, "has no utterance 'lost'"),
        ("untimed.trn --audio talk.wav", 1, "times"),
        ("talk.labels --start 1", 2, "without --audio"),
        ("talk.labels", 2, "give -x and -y"),
    ],
)
def test_faults_are_named(run, tmp_path, call, code, message):
    (tmp_path / "untimed.trn").write_text("low high (talk)\n")
    assert message in run("plot", *call.split(), "-o", "a.png", code=code).stderr
    assert not (tmp_path / "a.png").exists()
