#!/usr/bin/env bash
# Installs hmmkit as users do, from a wheel and from git, and runs the command line outside the checkout.
# It needs HMMKIT_DATA for FSDD.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
if [[ -z ${HMMKIT_DATA-} ]]; then
    echo "Skipped: set HMMKIT_DATA to the folder that holds fsdd"
    exit
fi
fsdd=$(cd "$HMMKIT_DATA/fsdd" && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# shellcheck source=recipes/stages.sh
source "$root/recipes/stages.sh"
fsdd_table "$fsdd" >all.tsv
awk 'NR == 1 || $NF == "train"' all.tsv >train.tsv
awk 'NR == 1 || $NF == "test"' all.tsv >test.tsv

at_most() { # PERCENT, of the errors in hyp.labels
    hmmkit score test.tsv hyp.labels --json |
        python3 -c 'import json, sys; wer = json.load(sys.stdin)["wer"]; print(wer, "% errors"); sys.exit(wer > float(sys.argv[1]))' "$1"
}

use() {
    hmmkit featurize train.tsv -c mfcc -o train.feats
    hmmkit featurize test.tsv -c mfcc -o test.feats
    hmmkit vq train.feats --size 128 -o vq.codebook
    hmmkit init-linear train.feats --states 7 --codebook vq.codebook -o 0.hmm
    hmmkit train-skm 0.hmm train.feats --iterations 5 -o 1.hmm
    hmmkit correct 1.hmm train.feats --method sct -o 3.hmm
    hmmkit decode 3.hmm test.feats -o hyp.labels
    at_most 10
    hmmkit init-entropic train.feats --states 7 --method sent2 -o 0.hmm
    hmmkit train-bw 0.hmm train.feats --iterations 5 --mixtures 4 -o 2.hmm
    hmmkit train-map 2.hmm train.feats --where speaker=theo --tau 10 -o theo.hmm
    hmmkit decode theo.hmm "$fsdd/recordings/7_theo_0.wav" | grep $'\tseven$'
    hmmkit decode 2.hmm test.tsv -o hyp.labels
    at_most 4
    hmmkit train train.tsv -o words.hmm
    hmmkit decode words.hmm test.tsv -o hyp.labels
    at_most 3
    hmmkit train train.tsv --where speaker=theo --where repetition=5,6,7 -o own.hmm
    hmmkit inspect own.hmm | grep 'filler_components=7' # so the background models were installed
    hmmkit spot own.hmm "$fsdd/recordings/7_theo_0.wav" | grep $'\tseven\t'
    hmmkit featurize test.tsv -c english -o test.feats # so the built-in model was installed
}

python3 -m venv builder && builder/bin/pip install --quiet build
git clone --quiet "$root" source
builder/bin/python -m build --outdir dist source >build.log # the wheel is built from the source archive
for package in dist/*.whl "git+file://$root"; do
    echo "Installing $package"
    rm -rf environment && python3 -m venv environment
    environment/bin/pip install --quiet "$package"
    (
        PATH=$scratch/environment/bin:$PATH
        trap 'tail -n 20 log' ERR
        set -E
        use 2>log
    )
done
