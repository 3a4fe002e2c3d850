#!/usr/bin/env bash
# The built-in model `english`, from five hours of LibriSpeech.
#
# usage: run.sh [--corpus DIR] [--work DIR] [--jobs N] [--stage N]
#
# The corpus is LibriSpeech's folder, with train-clean-5 in it. Without it, that is downloaded.
source "$(dirname "${BASH_SOURCE[0]}")/../stages.sh"
begin english "$@"

if stage 1 "The table"; then
    if [[ -z $corpus ]]; then
        corpus=$work/LibriSpeech
        download_openslr 31/train-clean-5 "$corpus"
    fi
    librispeech_table "$corpus/train-clean-5" >train.tsv
fi

if stage 2 "Copies through telephone lines, rooms and noise"; then
    "$(hmmkit_python)" "$recipe/make_copies.py" train.tsv copies
fi

if stage 3 "Triphones"; then
    JOBS=$jobs "$(hmmkit_python)" "$recipe/train.py" train.tsv copies/corpus.tsv triphones.hmm
fi

if stage 4 "The boundary model"; then
    JOBS=$jobs "$(hmmkit_python)" "$recipe/train_boundaries.py" triphones.hmm train.tsv whole.hmm
fi

if stage 5 "Making it small"; then
    "$(hmmkit_python)" "$recipe/package.py" whole.hmm english.hmm
fi

finish "To ship it, copy $work/english.hmm to hmmkit/formats/models."
