#!/usr/bin/env bash
# Whole-word recognition of the Free Spoken Digit Dataset.
#
# usage: run.sh [--corpus DIR] [--work DIR] [--jobs N] [--stage N] [--launcher local|slurm]
#
# DIR is the dataset as published, with its recordings folder. Without it, the dataset is downloaded.
source "$(dirname "${BASH_SOURCE[0]}")/../stages.sh"
begin fsdd "$@"

# Each of these trains its system as FOLDER/SYSTEM.hmm, where FOLDER is $1, on what --where $2 selects.

train_gmm() {
    hmmkit init-linear gmm.feats --where "$2" --states 8 --variance-floor 0.2 -o "$1/linear.hmm"
    launch hmmkit train-bw "$1/linear.hmm" gmm.feats --where "$2" --mixtures 8 --iterations 4 -o "$1/gmm.hmm"
}

train_discrete() {
    hmmkit vq discrete.feats --where "$2" --size 256 --jobs "$jobs" -o "$1/vq.codebook"
    hmmkit init-linear discrete.feats --where "$2" --states 8 --codebook "$1/vq.codebook" -o "$1/linear.hmm"
    launch hmmkit train-skm "$1/linear.hmm" discrete.feats --where "$2" --iterations 3 -o "$1/skm.hmm"
    launch hmmkit train-bw "$1/skm.hmm" discrete.feats --where "$2" --iterations 5 -o "$1/discrete.hmm"
}

train_corrected() { # $3 is the method
    hmmkit correct "$1/discrete.hmm" discrete.feats --where "$2" --method "$3" --jobs "$jobs" -o "$1/discrete+$3.hmm"
}

# experiment SYSTEM FEATURES TRAINER [ARGUMENT]: the official test, then each speaker left out in turn.
experiment() {
    local speaker
    mkdir -p official
    timed "$1/official" "$3" official split=train "${@:4}"
    timed "$1/official" launch hmmkit decode "official/$1.hmm" "$2" --where split=test -o "official/$1.labels"
    result "$1" official corpus.tsv "official/$1.labels" --where split=test

    folds=()
    while read -r speaker; do folds+=("$speaker"); done < <(column_values corpus.tsv speaker)
    for speaker in "${folds[@]}"; do
        mkdir -p "folds/$speaker"
        timed "$1/new-speaker" "$3" "folds/$speaker" "speaker!=$speaker" "${@:4}"
        timed "$1/new-speaker" launch hmmkit decode "folds/$speaker/$1.hmm" "$2" --where "speaker=$speaker" \
            -o "folds/$speaker/$1.labels"
    done
    join_folds "$1"
    result "$1" new-speaker corpus.tsv "$1.labels"
}

if stage 1 "Features"; then
    [[ -n $corpus ]] || download_fsdd download
    fsdd_table "${corpus:-$work/download}" >corpus.tsv
    # A recording is one short word, so its mean says more of the word than of the microphone.
    launch hmmkit featurize corpus.tsv -c words --set normalise=none -o gmm.feats
    launch hmmkit featurize corpus.tsv -c mfcc-streams --set normalise=none -o discrete.feats
fi

if stage 2 "Gaussian mixtures"; then experiment gmm gmm.feats train_gmm; fi
if stage 3 "Discrete outputs"; then experiment discrete discrete.feats train_discrete; fi

if stage 4 "Corrective training"; then
    for method in ct sct; do
        experiment "discrete+$method" discrete.feats train_corrected $method
        note compare "official, discrete against discrete+$method" corpus.tsv official/discrete.labels \
            "official/discrete+$method.labels" --where split=test
        note compare "new-speaker, discrete against discrete+$method" corpus.tsv discrete.labels "discrete+$method.labels"
    done
fi

finish "The published figures are HTK 3.4.1's, untuned."
