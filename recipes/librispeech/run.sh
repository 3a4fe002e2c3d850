#!/usr/bin/env bash
# Read English with a large vocabulary: `train` and `decode` with no options, on three hours of LibriSpeech.
#
# usage: run.sh [--corpus DIR] [--task DIR] [--encoder NAME] [--work DIR] [--jobs N] [--stage N]
#
# The corpus is LibriSpeech's folder, with train-clean-5 and test-clean in it. Without it, they are downloaded.
# The task's folder may hold any of train.ids, test.ids, words.dic and lm.txt, to replace the recipe's own.
# The encoder is whisper-base; "none" leaves it out.
source "$(dirname "${BASH_SOURCE[0]}")/../stages.sh"
own_options=(task encoder)
task="" encoder=whisper-base started_in=$PWD
begin librispeech "$@"
[[ -z $task ]] || task=$(cd "$started_in" && cd "$task" 2>/dev/null && pwd) || fail "--task: no such folder"

given() {
    [[ -n $task && -f $task/$1 ]]
}

# selection TABLE IDS CONDITION: the rows that the task lists or, if it has no such file, that meet the condition.
selection() {
    if given "$2"; then
        awk 'NR == FNR { listed[$1]; next } FNR == 1 || $1 in listed' "$task/$2" "$1"
    else
        awk "NR == 1 || $3" "$1"
    fi
}

# tested SYSTEM TEST MODEL [OPTIONS OF decode]
tested() {
    timed "$1/$2" hmmkit decode "$3" test.tsv --lm trigram.arpa "${@:4}" --jobs "$jobs" -o "$1.$2.labels"
    result "$1" "$2" test.tsv "$1.$2.labels"
}

if stage 1 "Tables, lexicon and trigram"; then
    if [[ -z $corpus ]]; then
        download_openslr 31/train-clean-5 train-download
        download_openslr 12/test-clean test-download
        corpus=$work/LibriSpeech
        mkdir -p "$corpus"
        ln -sf "$work/train-download/train-clean-5" "$work/test-download/test-clean" "$corpus"
    fi
    librispeech_table "$corpus/train-clean-5" >train-clean-5.tsv
    librispeech_table "$corpus/test-clean" >test-clean.tsv
    selection train-clean-5.tsv train.ids 'NR % 5 < 3' >train.tsv
    selection test-clean.tsv test.ids 'NR % 13 == 0' >test.tsv
    if given lm.txt; then
        cat "$task/lm.txt" >lm.txt
    else
        awk -F'\t' 'NR == FNR { tested[$3]; next } !($3 in tested) { print $3 }' \
            test.tsv train-clean-5.tsv test-clean.tsv >lm.txt
    fi
    if given words.dic; then
        cat "$task/words.dic" >words.dic
    else
        download_cmudict cmudict
        tail -q -n +2 train.tsv test.tsv | cut -f 3 | cat - lm.txt | cmudict_lexicon cmudict
    fi
    hmmkit lm lm.txt --order 3 --lexicon words.dic -o trigram.arpa
fi

if stage 2 "Training on cepstra"; then
    timed cepstra hmmkit train train.tsv --lexicon words.dic --jobs "$jobs" -o cepstra.hmm
fi

if stage 3 "Decoding with and without fMLLR"; then
    tested cepstra fmllr cepstra.hmm
    tested cepstra no-fmllr cepstra.hmm --no-adapt
fi

if stage 4 "Boosted MMI, and lattices"; then
    timed mmi hmmkit correct cepstra.hmm train.tsv --method mmi --jobs "$jobs" -o mmi.hmm
    rm -rf lattices
    tested mmi fmllr mmi.hmm --lattices lattices
    note compare "MMI against none" test.tsv cepstra.fmllr.labels mmi.fmllr.labels
    note hmmkit score test.tsv lattices
fi

if stage 5 "The pretrained encoder" && [[ $encoder != none ]]; then
    timed encoder hmmkit train train.tsv --lexicon words.dic --encoder "$encoder" --jobs "$jobs" -o encoder.hmm
    tested encoder no-fmllr encoder.hmm
fi

finish "Word errors on test-clean. Kaldi's figures are for the task that docs/results/librispeech.md describes."
