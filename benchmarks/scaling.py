"""CPU time and peak memory of each command that passes over a corpus, at 5 and at 50 hours: AN4, repeated.

Needs Linux, and 6 GB in the temporary folder. See --help for other sizes, commands and corpora.
"""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path

from measure import corpus_table, data_folder, run

from hmmkit.data.archive import write_features
from hmmkit.data.features import Features, read_features
from hmmkit.data.utterance import Utterance
from hmmkit.training.statistics_file import read_statistics

FRAMES_AN_HOUR = 360_000
SHARDS = 1000
COPIES_A_SPEAKER = 6  # so that the speakers grow in number with the hours
COMMANDS = {
    "train-bw": "mono.hmm all.feats --iterations 1 -o out.hmm",
    "align": "mono.hmm all.feats -o out.labels",
    "expand": "mono.hmm all.feats -o out.hmm",
    "cluster": "untied.hmm all.feats -o out.hmm",
    "prior": "mono.hmm all.feats -o out.prior",
    "train-lda": "mono.hmm all.feats --iterations 0 -o out.hmm",
    "train-sat": "mono.hmm all.feats --iterations 1 -o out.hmm",
    "train": "all.tsv --lexicon words.dic -o out.hmm",
}


def repeated(features: Features, hours: float) -> Iterator[tuple[Utterance, int]]:
    """Each utterance of the long corpus, and the index of the one that it copies."""
    frames = 0
    for copy in count():
        for index, utterance in enumerate(features.utterances):
            if frames >= hours * FRAMES_AN_HOUR:
                return
            frames += features.lengths[index]
            speaker = f"{utterance.speaker}-{copy // COPIES_A_SPEAKER}"
            yield replace(utterance, id=f"{utterance.id}-{copy}", columns={"speaker": speaker}), index


def write_corpus(features: Features, hours: float, folder: Path, *, archive: bool) -> None:
    rows = (f"{u.id}\t{u.audio}\t{u.text}\t{u.speaker}\n" for u, _ in repeated(features, hours))
    (folder / "all.tsv").write_text("id\taudio\ttext\tspeaker\n" + "".join(rows))
    if archive:
        items = ((utterance, features.frames(index)) for utterance, index in repeated(features, hours))
        write_features(folder / "all.feats", features.front_end, items)


def write_models(folder: Path) -> None:
    for call in (
        "init-linear once.feats --lexicon words.dic -o mono.hmm",
        "train-bw mono.hmm once.feats --iterations 2 --mixtures 8 -o mono.hmm",
        "expand mono.hmm once.feats -o untied.hmm",
    ):
        run("hmmkit", *call.split(), "-j", 1, cwd=folder)


def batch_costs(folder: Path) -> None:
    """What a job pays beside its speech, and what the update pays for a job."""
    model, shard = folder / "mono.hmm", folder / "shard.stats"
    job = ("hmmkit", "accumulate", model, folder / "all.feats", "-j", 1, "-o", shard, "--shard")
    print(f"accumulate, an empty shard of the last archive: {run(*job, '1/1000000').cpu:.2f} CPU s")
    run(*job, f"1/{SHARDS}")
    stored, files = read_statistics(shard), [folder / f"{index}.stats" for index in range(SHARDS)]
    for index, path in enumerate(files, 1):
        replace(stored, shard=(index, SHARDS)).save(path)
    cpu = run("hmmkit", "update", model, *files, "-o", folder / "out.hmm").cpu
    size, gaussians = shard.stat().st_size / 1e6, len(stored.statistics.sums["count"])
    print(f"update, {SHARDS} files of {size:.2f} MB ({gaussians} Gaussians): {cpu:.2f} CPU s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hours", nargs="*", type=float, default=[5, 50])
    parser.add_argument("--commands", nargs="+", choices=list(COMMANDS), default=list(COMMANDS))
    parser.add_argument("--corpus", nargs=2, type=Path, metavar=("TABLE", "LEXICON"), help="in place of AN4")
    given = parser.parse_args()
    steps = given.commands != ["train"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table, lexicon = given.corpus or (corpus_table("an4", folder), data_folder() / "an4/etc/an4.dic")
        (folder / "words.dic").symlink_to(lexicon.resolve())
        featurizing = run("hmmkit", "featurize", table, "-j", 1, "-o", folder / "once.feats").cpu
        features = read_features(folder / "once.feats")
        print(f"featurize: {featurizing * FRAMES_AN_HOUR / features.lengths.sum():.2f} CPU s an hour")
        if steps:
            write_models(folder)
        print("command\thours\tCPU s\tCPU s an hour\tagainst the first\tpeak MB", flush=True)
        first_rates: dict[str, float] = {}
        for hours in given.hours:
            write_corpus(features, hours, folder, archive=steps)
            for command in given.commands:
                cpu, _, peak, _ = run("hmmkit", command, *COMMANDS[command].split(), "-j", 1, cwd=folder)
                growth = cpu / hours / first_rates.setdefault(command, cpu / hours)
                print(
                    f"{command}\t{hours:g}\t{cpu:.1f}\t{cpu / hours:.2f}\t{growth:.2f}\t{peak:.0f}",
                    flush=True,
                )
        if "train-bw" in given.commands:
            batch_costs(folder)


if __name__ == "__main__":
    main()
