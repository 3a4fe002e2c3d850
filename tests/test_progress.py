"""The bar's arithmetic, and what a terminal shows."""

import contextlib
import io
import os
import re
import shlex
import subprocess
import sys
import threading
from itertools import pairwise

import pytest

from hmmkit import progress
from hmmkit.parallel import ordered_map
from hmmkit.progress import Task, time_left, tracked, with_bar
from tests import toy

WORDS = sorted(toy.TUNES)
SENTENCES = ["rise fall hill", "hill rise", "fall fall rise", "hill fall", "rise rise", "fall hill hill"]


def test_nested_tasks_are_parts_of_the_outer_one():
    seen = []
    with Task(parts=10) as whole:
        with Task(weight=6, parts=3):
            for _ in range(2):
                seen += [whole.fraction for _ in tracked("ab")]
        seen.append(whole.fraction)  # a task that ends early counts in full
        seen += [whole.fraction for _ in with_bar(range(2), "negligible")]
        with Task(weight=99):
            pass
        seen.append(whole.fraction)
    assert seen == pytest.approx([0, 0.1, 0.2, 0.3, 0.6, 0.6, 0.6, 1])


def test_a_thread_s_own_task_is_part_of_its_item():
    both = threading.Barrier(2)

    def work(reached):
        with Task() as task:
            task.reach(reached)
            both.wait(30)
            fraction = whole.fraction
            both.wait(30)
        return fraction

    with Task() as whole:
        assert list(ordered_map(work, [0.2, 0.6], 2, "title")) == pytest.approx([0.4, 0.4])
        assert whole.fraction == 1


@pytest.mark.parametrize("count", [0, 1, 199, 401])
def test_no_item_is_lost(count):
    assert list(with_bar(range(count), "title")) == list(tracked(range(count))) == list(range(count))


def test_a_loop_that_is_left_holds_no_later_task():
    with Task(parts=2) as whole:
        unfinished = tracked(range(100))
        with Task():
            next(unfinished)
        with Task():
            assert whole.fraction == 0.5
    assert progress._bar.tasks == []


@pytest.mark.parametrize(
    ("seconds", "fraction", "text"),
    [
        (10, 0.25, "about 30 s left"),
        (60, 0.1, "about 9 min left"),
        (3600, 0.2, "about 4 h left"),
        (5, 1.0, "about 1 s left"),
        (0.1, 0.5, "estimating the time"),
        (50, 0.0, "estimating the time"),
    ],
)
def test_the_time_left(seconds, fraction, text):
    assert time_left(seconds, fraction) == text


@pytest.fixture
def drawn(monkeypatch):
    """The title and fraction that the bar would show as each task ends."""
    seen, finish = [], Task.finish

    def noted(task):
        with progress._lock:
            seen.extend((own.first_title, own.fraction) for own in progress._bar.tasks[:1] if own.first_title)
            finish(task)

    monkeypatch.setattr(Task, "finish", noted)
    return seen


@pytest.mark.parametrize(
    ("texts", "options", "stages"),
    [
        (WORDS * 3, "", "data augmentation, cross-validation, training, rejection threshold"),
        (["rise"] * 3, "", "data augmentation, training, rejection threshold"),
        (SENTENCES, "--lexicon letters --for alignment", "data augmentation, training, boundary model"),
        (
            SENTENCES,
            "--lexicon letters",
            "data augmentation, cross-validation, training, rejection threshold, boundary model",
        ),
    ],
)
def test_train_names_its_stages_and_then_commands_that_work(
    run, drawn, tmp_path, monkeypatch, texts, options, stages
):
    monkeypatch.chdir(tmp_path)
    log = run(
        "train", toy.tune_corpus(tmp_path, texts, "test"), *options.split(), "-o", "my model.hmm"
    ).stderr
    titles, fractions = zip(*(each for each in drawn if each[0].startswith("stage")), strict=True)
    names = stages.split(", ")
    assert list(dict.fromkeys(titles)) == [f"stage {n} of {len(names)}, {s}" for n, s in enumerate(names, 1)]
    assert all(later >= earlier - 1e-9 for earlier, later in pairwise(fractions))
    assert fractions[0] < 0.2 and fractions[-1] > 0.9

    (tmp_path / "new.wav").write_bytes((tmp_path / "test0.wav").read_bytes())
    (tmp_path / "new.txt").write_text(texts[0])
    (tmp_path / "text.txt").write_text("\n".join(texts))
    commands = [shlex.split(line, comments=True) for line in log.partition("Next, ")[2].splitlines()[1:]]
    assert commands and all(words[0] == "hmmkit" for words in commands)
    printed = "".join(run(*words[1:]).stdout for words in commands)
    assert ("Word error" in printed) == ("cross-validation" in stages)
    assert (tmp_path / "new.TextGrid").exists() == (texts is SENTENCES)


def test_long_commands_have_a_bar(run, drawn, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    toy.tune_corpus(tmp_path, SENTENCES * 2)
    for call, title in [
        ("featurize corpus.tsv -o a.feats", "features"),
        ("validate corpus.tsv", "reading audio"),
        ("vq a.feats --size 4 -o a.codebook", "clustering"),
        ("init-entropic a.feats --lexicon letters -o 0.hmm", "segmenting"),
        ("train-bw 0.hmm a.feats --iterations 2 -o 1.hmm", "training"),
        ("train-skm 1.hmm a.feats -o 2.hmm", "aligning"),
        ("train-lda 1.hmm a.feats --context 1 --dimension 8 -o 2.hmm", "LDA"),
        ("correct 1.hmm a.feats --method mmi --iterations 1 -o 2.hmm", "MMI"),
        ("correct 1.hmm a.feats --method map --iterations 1 -o 2.hmm", "correcting"),
        ("expand 1.hmm a.feats -o 2.hmm", "counting triphones"),
        ("lm corpus.tsv -o a.arpa", "counting"),
        ("lm corpus.tsv --classes 2 -o a.classlm", "word classes, pass 1"),
        ("decode 1.hmm a.feats --lm a.arpa --lattices lattices", "decoding"),
        ("rescore lattices", "lattices"),
        ("align 1.hmm a.feats -o a.labels", "aligning"),
        ("spot 1.hmm corpus.tsv --words rise", "spotting"),
        ("convert a.labels -o a.TextGrid", "writing labels"),
        ("convert a.feats --to htk -o htk", "writing features"),
        ("merge a.feats -o b.feats", "merging"),
    ]:
        drawn.clear()
        run(*call.split())
        assert title in dict(drawn), call
        assert progress._bar.tasks == []


SLOW_COMMAND = """
import logging, time, click
from hmmkit import progress
from hmmkit.cli import main
from hmmkit.errors import InputError

@click.command()
def slow():
    left_open = progress.tracked(range(4), "working")
    next(left_open), next(left_open)
    for message in ("first", "second"):
        deadline = time.monotonic() + (60 if progress._bar._thread else 1)
        while progress._bar._meter is None and time.monotonic() < deadline:
            time.sleep(0.01)
        if message == "second":
            raise InputError(message)
        logging.getLogger("hmmkit").warning(message)

main.program.get_command = lambda *_: slow
main.main()
"""


def on_a_terminal(*arguments):
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    pytest.importorskip("termios").tcsetwinsize(theirs, (24, 60))
    with subprocess.Popen([sys.executable, "-c", SLOW_COMMAND, *arguments], stderr=theirs):
        os.close(theirs)
        written = io.BytesIO()
        with open(ours, "rb", 0) as terminal, contextlib.suppress(OSError):  # Linux's end of a terminal
            while chunk := terminal.read(4096):
                written.write(chunk)
    return written.getvalue().decode()


def screen(written):
    """What stays visible when each carriage return writes over its line."""
    lines = []
    for line in written.split("\n"):
        visible = ""
        for piece in line.split("\r"):
            visible = piece + visible[len(piece) :]
        lines.append(visible.rstrip())
    return lines


def test_a_terminal_shows_the_bar_and_keeps_only_the_messages():
    written = on_a_terminal("train")
    assert len(re.findall(r"\rworking:  25%\|.*?\| (?:estimating|about)", written)) >= 2
    assert screen(written) == ["Warning: first", "Error: second", ""]


def test_quiet_or_a_pipe_shows_none():
    assert on_a_terminal("-q", "train") == "Warning: first\r\nError: second\r\n"
    piped = subprocess.run([sys.executable, "-c", SLOW_COMMAND, "train"], capture_output=True, text=True)
    assert piped.stderr == "Warning: first\nError: second\n"
