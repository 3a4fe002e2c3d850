#!/usr/bin/env bash
# Whole-word recognition of the Free Spoken Digit Dataset.
#
# usage: run.sh [--corpus DIR] [--work DIR] [--jobs N] [--stage N] [--launcher local|slurm]
#
# DIR is the dataset as published, with its recordings folder. Without it, the dataset is downloaded.
source "$(dirname "${BASH_SOURCE[0]}")/../stages.sh"
begin fsdd "$@"

if stage 1 "Features"; then
    [[ -n $corpus ]] || download_fsdd download
    fsdd_table "${corpus:-$work/download}" >corpus.tsv
    launch hmmkit featurize corpus.tsv -c mfcc -o gmm.feats
fi

if stage 2 "Gaussian mixtures"; then
    timed gmm/official hmmkit init-linear gmm.feats --where split=train --states 8 -o 0.hmm
    timed gmm/official launch hmmkit train-bw 0.hmm gmm.feats --where split=train --mixtures 4 --iterations 3 -o 1.hmm
    timed gmm/official launch hmmkit decode 1.hmm gmm.feats --where split=test -o 1.labels
    result gmm official corpus.tsv 1.labels --where split=test
fi

finish
