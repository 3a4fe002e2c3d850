"""Two threads against one, by the clock, for whole commands on AN4's training set."""

import filecmp
from collections.abc import Iterator

from workload import Workload


def featurize(work: Workload) -> Iterator[str]:
    """The set is listed eight times, since once takes hardly longer than starting Python."""
    rows = work.rows("an4", "train", "dev")
    listed = [f"{row['id']}-{copy}\t{row['audio']}" for copy in range(8) for row in rows]
    table = work.write("eightfold.tsv", ["id\taudio", *listed])
    yield _speed_up(work, "feats", f"featurize {table} -c mfcc")


def train(work: Workload) -> Iterator[str]:
    work.rows("an4")
    yield _speed_up(work, "hmm", "train an4.tsv --where split!=test --lexicon", work.lexicon)


def baum_welch(work: Workload) -> Iterator[str]:
    yield _speed_up(work, "hmm", f"train-bw {work.monophones} train.feats --iterations 20")


def align(work: Workload) -> Iterator[str]:
    yield _speed_up(work, "labels", f"align {work.triphones} an4.tsv --where split!=test")


def decode(work: Workload) -> Iterator[str]:
    yield _speed_up(work, "labels", f"decode {work.triphones} an4.tsv --where split!=test --lm {work.bigram}")


def _speed_up(work: Workload, suffix: str, command: str, *more: object) -> str:
    one, two = work.by_turns(
        *(
            lambda j=j: work.run(f"hmmkit {command}", *more, "-j", j, "-o", f"j{j}.{suffix}").wall
            for j in (1, 2)
        )
    )
    same = filecmp.cmp(work.folder / f"j1.{suffix}", work.folder / f"j2.{suffix}", shallow=False)
    result = "the same bytes" if same else "DIFFERENT results"
    return (
        f"{one:.2f} s on the clock with one thread, {two:.2f} s with two: {one / two:.2f} times, and {result}"
    )
