"""The same work by hmmkit and by HTK's tools, which are run as they are found on the PATH."""

import json
import re
from collections.abc import Iterator, Sequence

from workload import Workload

from hmmkit.formats.load_labels import load_labels
from hmmkit.formats.load_model import load_model

PASSES = 10


def features(work: Workload) -> Iterator[str]:
    rows = work.rows("an4", "train", "dev")
    command = "hmmkit featurize an4.tsv -c hcopy.cfg --where split!=test -j 1 -o timed.feats"
    yield "MFCC of AN4's training set: " + work.against_htk(
        lambda: work.run(command).cpu, lambda: work.htk_features("timed", rows), "HCopy"
    )


def baum_welch(work: Workload) -> Iterator[str]:
    """HERest is given the phones of an alignment; hmmkit also chooses among variants and silences."""
    model = work.monophones
    if work.htk:
        work.made("mono.mmf", f"convert {model}")
        work.made("phones.labels", f"align {model} train.feats --level phone")
        aligned = load_labels(work.folder / "phones.labels").transcripts
        _write_mlf(work, "phones.mlf", {t.utterance: [s.label for s in t.segments] for t in aligned})
    theirs = ["-I", "phones.mlf", "-H", "mono.mmf", "mono.mmf.list"]
    yield from _passes(work, "8-component monophones", model, theirs)


def reference_baum_welch(work: Workload) -> Iterator[str]:
    """The same with HTK's own triphones. Both have a beam of 250."""
    model, given = work.reference_triphones, work.reference
    if work.htk and not (work.folder / "triphones.mlf").exists():
        _write_mlf(work, "words.mlf", {r["id"]: r["text"].split() for r in work.rows("an4", "train", "dev")})
        command = "HVite -a -m -o SWT -b !ENTER -y lab -l * -I words.mlf -S train.scp -i triphones.mlf"
        work.run(
            command, "-C", given / "hvite.cfg", "-H", given / "tied.mmf", given / "dict", given / "tiedlist"
        )
    theirs = ["-I", "triphones.mlf", "-H", given / "tied.mmf", given / "tiedlist"]
    yield from _passes(work, "HTK's triphones", f"{model} --beam 250", theirs)


def _passes(work: Workload, name: str, ours: str, theirs: Sequence[object]) -> Iterator[str]:
    """HERest is a process a pass, so one of its passes is timed and multiplied."""
    (work.folder / "hmm").mkdir(exist_ok=True)
    command = f"hmmkit train-bw {ours} train.feats --iterations {PASSES} -j 1 -o timed.hmm"
    herest = "HERest -t 250 150 1000 -S train.scp -M hmm"
    yield f"{PASSES} passes, AN4, {name}: " + work.against_htk(
        lambda: work.run(command).cpu, lambda: PASSES * work.run(herest, *theirs).cpu, "HERest"
    )
    scores = f"hmmkit {load_model(work.folder / 'timed.hmm').history[-1]['curve'][0]['log_likelihood']:.2f}"
    if work.htk:
        [score] = re.findall(r"log prob per frame = (\S+)", work.run(f"{herest} -T 1", *theirs).stdout)
        scores += f", HERest {float(score):.2f}"
    yield f"log likelihood a frame in the first pass: {scores}"


def decoding(work: Workload) -> Iterator[str]:
    """One model and bigram."""
    model, bigram = work.triphones, work.bigram
    if work.htk:
        work.made("tri.mmf", f"convert {model}")
        entries = (work.folder / "tri.mmf.dict").read_text().splitlines()
        # The sentence marks bring the opening silence, so HVite is spared variants that begin with one.
        entries = [entry for entry in entries if "sil" not in entry.split()]
        work.write("dict", sorted([*entries, "</s> [] sil", "<s> [] sil"]))
        work.write("words", sorted({entry.split()[0] for entry in entries} | {"<s>", "</s>"}))
        work.run(f"HBuild -s <s> </s> -n {bigram} words bigram.slf")
    theirs = ["-C", "tri.mmf.hvite.cfg", "-H", "tri.mmf", "-w", "bigram.slf", "dict", "tri.mmf.list"]
    yield from _decoded(work, "4-component triphones", [model, "--lm", bigram], theirs)


def reference_decoding(work: Workload) -> Iterator[str]:
    """HTK's own triphones, and the network that HBuild made of its bigram."""
    given = work.reference
    theirs = ["-C", given / "hvite.cfg", "-H", given / "tied.mmf", "-w", given / "bigram.slf"]
    ours = [work.reference_triphones, "--grammar", given / "bigram.slf"]
    yield from _decoded(work, "HTK's triphones", ours, [*theirs, given / "dict", given / "tiedlist"])


def _decoded(work: Workload, name: str, ours: Sequence[object], theirs: Sequence[object]) -> Iterator[str]:
    """A search error is a result unlike the same decoder's with no beam."""
    decode, hvite = "hmmkit decode --lm-weight 15 -j 1", "HVite -S test.scp -l * -s 15"
    yield f"AN4's test set, {name}, bigram: " + work.against_htk(
        lambda: work.run(f"{decode} -o ours.labels", *ours, "test.feats").cpu,
        lambda: work.run(f"{hvite} -t 250 -i theirs.mlf", *theirs).cpu,
        "HVite",
    )
    work.run(f"{decode} --beam inf -o exact.labels", *ours, "test.feats")
    errors = f"hmmkit {_errors(work, 'ours.labels', 'exact.labels')}"
    if work.htk:
        work.run(f"{hvite} -i exact.mlf", *theirs)
        errors += f"; HVite {_errors(work, 'theirs.mlf', 'exact.mlf')}"
    yield errors


def _errors(work: Workload, pruned: str, exact: str) -> str:
    found, best = (load_labels(work.folder / name).best() for name in (pruned, exact))
    lost = sum(name not in found or found[name].words != best[name].words for name in best)
    score = json.loads(work.run(f"hmmkit score test.feats {pruned} --json").stdout)
    return f"{lost} search errors, {score['errors']} word errors"


def audio_to_score(work: Workload) -> Iterator[str]:
    """Each makes features, starts 8 states a word, runs 4 passes at 1, 2 and 4 components, and scores."""
    work.rows("fsdd")
    steps = [
        "hmmkit featurize fsdd.tsv -c hcopy.cfg -j 1 -o all.feats",
        "hmmkit init-linear all.feats --where split=train --states 8 --no-silence -j 1 -o 0.hmm",
        "hmmkit train-bw 0.hmm all.feats --where split=train --iterations 4 --mixtures 4 -j 1 -o 1.hmm",
        "hmmkit decode 1.hmm all.feats --where split=test -j 1 -o fsdd.labels",
        "hmmkit score fsdd.tsv fsdd.labels --where split=test",
    ]
    yield "FSDD from audio to score: " + work.against_htk(
        lambda: sum(work.run(step).cpu for step in steps), lambda: _htk_digits(work), "HTK"
    )
    results = {"hmmkit": "fsdd.labels"} | ({"HTK": "fsdd.mlf"} if work.htk else {})
    scores = {
        name: work.run(f"hmmkit score fsdd.tsv {file} --where split=test --json")
        for name, file in results.items()
    }
    yield "errors in 300: " + ", ".join(
        f"{name} {json.loads(s.stdout)['errors']}" for name, s in scores.items()
    )


def _htk_digits(work: Workload, states: int = 8) -> float:
    train, test = work.rows("fsdd", "train"), work.rows("fsdd", "test")
    words = sorted({row["text"] for row in train})
    _write_mlf(work, "digits.mlf", {row["id"]: [row["text"]] for row in train + test})
    work.write("digits.list", words)
    work.write("digits.dict", [f"{word} {word}" for word in words])
    work.write("digits.grammar", [f"( {' | '.join(words)} )"])
    prototype = [f'~o <VECSIZE> 39 <MFCC_0_D_A_Z> ~h "proto" <BEGINHMM> <NUMSTATES> {states + 2}']
    prototype += [
        f"<STATE> {s} <MEAN> 39 {'0 ' * 39} <VARIANCE> 39 {'1 ' * 39}" for s in range(2, states + 2)
    ]
    moves = {(0, 1): 1} | {(s, s + jump): 0.5 for s in range(1, states + 1) for jump in (0, 1)}
    matrix = [" ".join(str(moves.get((i, j), 0)) for j in range(states + 2)) for i in range(states + 2)]
    work.write("proto", [*prototype, f"<TRANSP> {states + 2}", *matrix, "<ENDHMM>"])
    (work.folder / "hmm").mkdir(exist_ok=True)
    seconds = work.htk_features("digits-train", train) + work.htk_features("digits-test", test)
    seconds += work.run("HCompV -f 0.01 -S digits-train.scp -M hmm proto").cpu
    work.write("floors", ["~o <VECSIZE> 39 <MFCC_0_D_A_Z>", (work.folder / "hmm/vFloors").read_text()])
    steps = []
    for word in words:
        files = work.write(f"{word}.scp", [f"mfc/{row['id']}.mfc" for row in train if row["text"] == word])
        steps.append(f"HInit -i 10 -H floors -S {files} -M hmm -o {word} proto")
    work.write("1.hed", [])
    steps.append("HHEd -H floors -d hmm -w digits.mmf 1.hed digits.list")
    for size in (1, 2, 4):
        if size > 1:
            script = work.write(f"{size}.hed", [f"MU {size} {{*.state[2-{states + 1}].mix}}"])
            steps.append(f"HHEd -H digits.mmf -M . {script} digits.list")
        steps += ["HERest -I digits.mlf -S digits-train.scp -H digits.mmf -M . digits.list"] * 4
    steps += [
        "HParse digits.grammar digits.slf",
        "HVite -H digits.mmf -S digits-test.scp -l * -i fsdd.mlf -w digits.slf digits.dict digits.list",
        "HResults -I digits.mlf digits.list fsdd.mlf",
    ]
    return seconds + sum(work.run(step).cpu for step in steps)


def _write_mlf(work: Workload, name: str, labels: dict[str, list[str]]) -> str:
    entries = (line for utterance, names in labels.items() for line in (f'"*/{utterance}.lab"', *names, "."))
    return work.write(name, ["#!MLF!#", *entries])
