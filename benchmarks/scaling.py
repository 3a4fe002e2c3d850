"""Time and allocated memory of one Baum-Welch pass over 1, 10 and 50 hours: AN4, repeated.

Needs Linux, and 3 GB in the temporary folder. Other sizes, in hours, may be given as arguments.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from itertools import count
from pathlib import Path

from measure import corpus_table, data_folder, run

from hmmkit.data.archive import write_features
from hmmkit.data.features import Features, read_features
from hmmkit.training.statistics_file import read_statistics

FRAMES_AN_HOUR = 360_000
SHARDS = 1000


def write_repeated(features: Features, hours: float, path: Path) -> None:
    def items():
        frames = 0
        for copy in count():
            for utterance, array in features.items():
                if frames >= hours * FRAMES_AN_HOUR:
                    return
                frames += len(array)
                yield replace(utterance, id=f"{utterance.id}-{copy}"), array

    write_features(path, features.front_end, items())


def watched(*words: object) -> tuple[float, float]:
    """The CPU seconds of an hmmkit command, and its most anonymous memory in MB, sampled every 10 ms.

    That leaves out the mapped pages of the archive, which the kernel drops when it needs the room.
    """
    process = subprocess.Popen([sys.executable, "-m", "hmmkit", "-q", *map(str, words)])
    peak = 0
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        if found := re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()):
            peak = max(peak, int(found[1]))
        time.sleep(0.01)
    process.returncode = os.waitstatus_to_exitcode(ended[1])
    if process.returncode:
        sys.exit(f"hmmkit {words[0]} failed")
    return ended[2].ru_utime + ended[2].ru_stime, peak / 1024


def batch_costs(model: Path, archive: Path, folder: Path) -> None:
    """What a job pays beside its speech, and what the update pays for a job."""
    shard = folder / "shard.stats"
    cpu, memory = watched("accumulate", model, archive, "--shard", "1/1000000", "-j", 1, "-o", shard)
    print(f"accumulate, an empty shard of the last archive: {cpu:.2f} CPU s, {memory:.0f} MB")
    run("hmmkit", "accumulate", model, archive, "--shard", f"1/{SHARDS}", "-o", shard)
    stored, files = read_statistics(shard), [folder / f"{index}.stats" for index in range(SHARDS)]
    for index, path in enumerate(files, 1):
        replace(stored, shard=(index, SHARDS)).save(path)
    cpu, memory = watched("update", model, *files, "-o", folder / "updated.hmm")
    size, gaussians = shard.stat().st_size / 1e6, len(stored.statistics.sums["count"])
    print(
        f"update, {SHARDS} files of {size:.2f} MB ({gaussians} Gaussians): {cpu:.2f} CPU s, {memory:.0f} MB"
    )


def main(sizes: list[float]) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        an4, model, archive = folder / "an4.feats", folder / "an4.hmm", folder / "repeated.feats"
        featurizing = run("hmmkit", "featurize", corpus_table("an4", folder), "-j", 1, "-o", an4).cpu
        features = read_features(an4)
        print(f"featurize: {featurizing * FRAMES_AN_HOUR / features.lengths.sum():.2f} CPU s an hour")
        run("hmmkit", "init-linear", an4, "--lexicon", data_folder() / "an4/etc/an4.dic", "-o", model)
        run("hmmkit", "train-bw", model, an4, "--iterations", 2, "--mixtures", 8, "-o", model)
        print("hours\tCPU s\tCPU s an hour\tagainst the first\tallocated MB", flush=True)
        rates = []
        for hours in sizes:
            write_repeated(features, hours, archive)
            cpu, memory = watched(
                "train-bw", model, archive, "--iterations", 1, "-j", 2, "-o", folder / "next.hmm"
            )
            rates.append(cpu / hours)
            print(
                f"{hours:g}\t{cpu:.1f}\t{rates[-1]:.2f}\t{rates[-1] / rates[0]:.2f}\t{memory:.0f}", flush=True
            )
        batch_costs(model, archive, folder)


if __name__ == "__main__":
    main([float(hours) for hours in sys.argv[1:]] or [1, 10, 50])
