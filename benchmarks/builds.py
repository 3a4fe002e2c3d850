"""Two or more builds of hmmkit on the same work: another compiler, say, or Python's stable ABI.

Install each into an environment of its own, and name their Pythons. HMMKIT_DATA names the folder of the
corpora. The times are CPU seconds on one core, relative to the first build's.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path
from statistics import geometric_mean

from measure import run
from workload import Workload


def tasks(work: Workload) -> dict[str, str]:
    work.rows("fsdd")
    return {
        "features": "featurize an4.tsv -c hcopy.cfg --where split!=test",
        "baum-welch": f"train-bw {work.monophones} train.feats --iterations 10",
        "decode": f"decode {work.triphones} test.feats --lm {work.bigram}",
        "align": f"align {work.triphones} train.feats",
        "train": "train fsdd.tsv --where speaker=theo --where repetition=5,6,7",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pythons", nargs="+", type=Path, metavar="PYTHON")
    parser.add_argument("--work", type=Path, help="keep features and models in this folder, and reuse them")
    parser.add_argument("--repeats", type=int, default=9, help="take the least of so many runs (default: 9)")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.work or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        work, ratios = Workload(folder, htk=False, repeats=options.repeats), []

        def seconds(python: Path, task: str) -> float:
            return run(
                python.absolute(), "-m", "hmmkit", *task.split(), "-j", 1, "-o", "timed", cwd=folder
            ).cpu

        for name, task in tasks(work).items():
            first, *others = work.by_turns(*(partial(seconds, python, task) for python in options.pythons))
            ratios.append([other / first for other in others])
            print(f"{name:12}{first:6.2f} s", *(f"{ratio:6.3f}" for ratio in ratios[-1]), flush=True)
        print(f"{'mean':20}", *(f"{geometric_mean(own):6.3f}" for own in zip(*ratios, strict=True)))


if __name__ == "__main__":
    main()
