"""hmmkit beside its peers on the same work, as ratios measured in one run.

usage: HMMKIT_DATA=FOLDER python benchmarks/run.py [NAME...]

HTK is measured if its tools are on the PATH. Times are the CPU seconds of whole processes on one core,
unless a row says otherwise.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import against_htk
import against_python
import encoder
import limits
import spotting
from workload import Workload

BENCHMARKS = {
    "features": against_htk.features,
    "psf": against_python.features,
    "baum-welch": against_htk.baum_welch,
    "decode": against_htk.decoding,
    "fsdd": against_htk.audio_to_score,
    "hmmlearn": against_python.baum_welch,
    "threads": limits.threads,
    "one-file": limits.one_file,
    "kernels": limits.kernels,
    "vocabulary": limits.large_vocabulary,
    "long-recording": limits.long_recording,
    "pytorch": encoder.against_pytorch,
    "encoder": encoder.commands,
    "spot": spotting.speed,
    "spot-memory": spotting.memory,
}


def main(names: list[str]) -> None:
    if not set(names) <= BENCHMARKS.keys():
        sys.exit(f"{__doc__}\nThe names are: {', '.join(BENCHMARKS)}")
    with tempfile.TemporaryDirectory() as folder:
        workload = Workload(Path(folder), htk=shutil.which("HERest") is not None)
        if not workload.htk:
            print("HTK is not on the PATH, so its rows show hmmkit alone.")
        for name in names or BENCHMARKS:
            for line in BENCHMARKS[name](workload):
                print(f"{name:15}{line}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
