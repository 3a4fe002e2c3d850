"""The same work by hmmkit and by HTK's tools, which are run as they are found on the PATH."""

import json
from collections.abc import Iterator

from measure import least
from workload import Workload, ratio

from hmmkit.formats.load_labels import load_labels

PASSES = 10


def features(work: Workload) -> Iterator[str]:
    rows = work.rows("an4", "train", "dev")
    command = "hmmkit featurize an4.tsv -c hcopy.cfg --where split!=test -j 1 -o timed.feats"
    theirs = least(lambda: work.htk_features("timed", rows)) if work.htk else None
    yield "MFCC of AN4's training set: " + ratio(least(lambda: work.run(command).cpu), theirs, "HCopy")


def baum_welch(work: Workload) -> Iterator[str]:
    """HERest is given the phones of an alignment; hmmkit also chooses among variants and silences."""
    command = f"hmmkit train-bw {work.monophones} train.feats --iterations {PASSES} -j 1 -o timed.hmm"
    ours, theirs = least(lambda: work.run(command).cpu), None
    if work.htk:
        work.run(f"hmmkit convert {work.monophones} -o mono.mmf")
        work.run(f"hmmkit align {work.monophones} train.feats --level phone -o phones.labels")
        aligned = load_labels(work.folder / "phones.labels").transcripts
        phones = _write_mlf(work, "phones.mlf", {t.utterance: [s.label for s in t.segments] for t in aligned})
        command = f"HERest -t 250 150 1000 -I {phones} -S train.scp -H mono.mmf -M . mono.mmf.list"
        theirs = PASSES * least(lambda: work.run(command).cpu)  # a process a pass
    yield f"{PASSES} passes, AN4, 8-component monophones: " + ratio(ours, theirs, "HERest")


def decoding(work: Workload) -> Iterator[str]:
    """One model and bigram. A search error is a result unlike the same decoder's with no beam."""
    model = work.triphones
    work.run("hmmkit lm train.feats -o bigram.arpa --lexicon", work.lexicon)
    command = f"hmmkit decode {model} test.feats --lm bigram.arpa --lm-weight 15 -j 1"
    ours, theirs = least(lambda: work.run(f"{command} -o ours.labels").cpu), None
    work.run(f"{command} --beam inf -o exact.labels")
    errors = f"hmmkit {_errors(work, 'ours.labels', 'exact.labels')}"
    if work.htk:
        work.run(f"hmmkit convert {model} -o tri.mmf")
        entries = (work.folder / "tri.mmf.dict").read_text().splitlines()
        # The sentence marks bring the opening silence, so HVite is spared variants that begin with one.
        entries = [entry for entry in entries if "sil" not in entry.split()]
        work.write("dict", sorted([*entries, "</s> [] sil", "<s> [] sil"]))
        work.write("words", sorted({entry.split()[0] for entry in entries} | {"<s>", "</s>"}))
        work.run("HBuild -s <s> </s> -n bigram.arpa words bigram.slf")
        command = "HVite -C tri.mmf.hvite.cfg -H tri.mmf -S test.scp -l * -w bigram.slf -s 15"
        theirs = least(lambda: work.run(f"{command} -t 250 -i theirs.mlf dict tri.mmf.list").cpu)
        work.run(f"{command} -i exact.mlf dict tri.mmf.list")
        errors += f"; HVite {_errors(work, 'theirs.mlf', 'exact.mlf')}"
    yield "AN4's test set, 4-component triphones, bigram: " + ratio(ours, theirs, "HVite")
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
    ours = least(lambda: sum(work.run(step).cpu for step in steps))
    yield "FSDD from audio to score: " + ratio(
        ours, least(lambda: _htk_digits(work)) if work.htk else None, "HTK"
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
