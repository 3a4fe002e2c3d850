"""How often `validate` raises a false alarm on real speech, and how often it finds a planted fault.

Run: python benchmarks/validation.py
"""

import random
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
from measure import corpus_table, data_folder, run

from hmmkit.data.corpus import select
from hmmkit.data.corpus_table import write_table
from hmmkit.data.utterance import Utterance
from hmmkit.evaluation.validation.validate import Validation, validate
from hmmkit.formats.load_corpus import read_corpus
from hmmkit.frontend.audio import read_audio


def flagged(
    utterances: list[Utterance], check: str, folder: Path, model: Path | None = None
) -> set[str | None]:
    write_table(folder / "checked.tsv", utterances)
    findings = validate([folder / "checked.tsv"], Validation(model=model)).findings
    return {finding.utterance for finding in findings if finding.check == check}


def mislabelled(utterance: Utterance, spoken: list[str], rng: random.Random) -> Utterance:
    """The utterance with one word changed for another of the corpus."""
    words = list(utterance.words)
    at = rng.randrange(len(words))
    words[at] = rng.choice([word for word in spoken if word != words[at]])
    return replace(utterance, text=" ".join(words))


def damaged(utterance: Utterance, check: str, folder: Path) -> Utterance:
    """A FLAC copy: clipped at half its peak, or only noise as loud as its quietest 20 ms, or unchanged."""
    assert utterance.audio is not None
    samples, rate = read_audio(utterance.audio)
    if check == "clipped":
        samples = np.clip(2 * samples / np.abs(samples).max(), -1, 1)
    elif check == "silent":
        frames = samples[: len(samples) // (rate // 50) * (rate // 50)].reshape(-1, rate // 50)
        samples = np.random.default_rng(0).normal(0, frames.std(axis=1).min(), rate)
    path = folder / f"{check}-{utterance.id}.flac"
    soundfile.write(path, samples, rate)
    return replace(utterance, id=path.stem, audio=path)


def trained(utterances: list[Utterance], options: list[object], mixtures: int, folder: Path) -> Path:
    table, features, model = (folder / f"train.{kind}" for kind in ("tsv", "feats", "hmm"))
    write_table(table, utterances)
    run("hmmkit", "featurize", table, "--set", "loud_range=none", "--set", "mean_share=1", "-o", features)
    run("hmmkit", "init-linear", features, *options, "-o", model)
    run("hmmkit", "train-bw", model, features, "--iterations", 4, "--mixtures", mixtures, "-o", model)
    return model


def measure(table: Path, test: str, options: list[object], mixtures: int, folder: Path) -> None:
    corpus, rng = list(read_corpus(table)), random.Random(0)
    print(
        f"  warnings on all {len(corpus)}:",
        dict(Counter(each.check for each in validate([table], Validation()).findings)),
    )
    sample = rng.sample(corpus, 100)
    for check in ("clipped", "silent", "duplicate-audio"):
        copies = [damaged(utterance, check, folder) for utterance in sample]
        print(f"  {check}: found {len(flagged(sample + copies, check, folder))} of 100")

    held_out = [corpus[index] for index in select(corpus, [test])]
    training = [corpus[index] for index in select(corpus, [test.replace("=", "!=")])]
    spoken = [word for utterance in training for word in utterance.words]
    model = trained(training, options, mixtures, folder)
    wrong = [mislabelled(utterance, spoken, rng) for utterance in held_out]
    alarms, found = (len(flagged(each, "mislabelled", folder, model)) for each in (held_out, wrong))
    print(f"  labels, held out: {alarms} false alarms and {found} found, each of {len(held_out)}")

    planted = {utterance.id for utterance in rng.sample(training, len(training) // 20)}
    training = [mislabelled(u, spoken, rng) if u.id in planted else u for u in training]
    doubted = flagged(training, "mislabelled", folder, trained(training, options, mixtures, folder))
    print(
        f"  labels, trained on: {len(doubted - planted)} false alarms of {len(training) - len(planted)}, "
        f"{len(doubted & planted)} found of {len(planted)}"
    )


def main() -> None:
    data = data_folder()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print("FSDD")
        measure(corpus_table("fsdd", folder), "split=test", [], 2, folder)
        print("Korean digits")
        measure(data / "korean-digits", "speaker=s7,s8", [], 2, folder)
        print("AN4")
        measure(corpus_table("an4", folder), "split=test", ["--lexicon", data / "an4/etc/an4.dic"], 8, folder)


if __name__ == "__main__":
    main()
