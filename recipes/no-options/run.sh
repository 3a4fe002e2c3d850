#!/usr/bin/env bash
# `hmmkit train` with no options, on real speech in two languages.
#
# usage: run.sh --corpus DIR [--encoder NAME] [--work DIR] [--jobs N] [--stage N]
#
# DIR holds fsdd, as published, and korean-digits, whose corpus.tsv has speaker and repetition columns.
# With --encoder whisper-base, that is the front end.
source "$(dirname "${BASH_SOURCE[0]}")/../stages.sh"
own_options=(encoder)
encoder=""
begin no-options "$@"
[[ -n $corpus ]] || fail "give --corpus; see --help" 2
korean=$corpus/korean-digits/corpus.tsv

# for_each_speaker TEST TABLE TRAINING [TRAINING_TOO TESTING_TOO]: train on "speaker$TRAINING" and test that speaker.
for_each_speaker() {
    local speaker
    folds=()
    while read -r speaker; do folds+=("$speaker"); done < <(hmmkit inspect "$2" --values speaker)
    for speaker in "${folds[@]}"; do
        mkdir -p "folds/$speaker"
        timed "train/$1" hmmkit train "$2" --where "speaker$3$speaker" ${4:+--where "$4"} --jobs "$jobs" \
            ${encoder:+--encoder "$encoder"} -o "folds/$speaker/$1.hmm"
        launch hmmkit decode "folds/$speaker/$1.hmm" "$2" --where "speaker=$speaker" ${5:+--where "$5"} \
            -o "folds/$speaker/$1.labels"
    done
    join_folds "$1"
    result train "$1" "$2" "$1.labels" ${5:+--where "$5"}
}

if stage 1 "Korean digits: three recordings a word of one's own voice"; then
    for_each_speaker korean-own-voice "$korean" = repetition=0,1,2 'repetition!=0,1,2'
fi

if stage 2 "Korean digits: each speaker left out"; then
    for_each_speaker korean-new-speaker "$korean" '!='
fi

if stage 3 "FSDD: each speaker left out"; then
    fsdd_table "$corpus/fsdd" >fsdd.tsv
    for_each_speaker fsdd-new-speaker fsdd.tsv '!='
fi

finish "The published figures are HTK 3.4.1's best of 14 or more settings, picked on the test."
