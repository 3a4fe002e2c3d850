#!/usr/bin/env bash
# Sentences of AN4, from monophones to speaker-adaptive triphones.
#
# usage: run.sh [--corpus DIR] [--work DIR] [--jobs N] [--stage N] [--launcher local|slurm]
#
# DIR is the corpus as published, with its etc and wav folders. Without it, the corpus is downloaded.
# Each system is trained twice: in dev/ without the development speakers, on whom its decoder's weights are
# then chosen, and in final/ on all the training speakers, for the test. The last system is
# `hmmkit train`, which chooses its own weights.
source "$(dirname "${BASH_SOURCE[0]}")/../stages.sh"
begin an4 "$@"

# Each of these trains a system in the folder $1, on the utterances that $2 selects. $3 is its name.

train_mono() {
    hmmkit init-linear an4.feats --where "$2" --lexicon an4.dic -o "$1/linear.hmm"
    launch hmmkit train-bw "$1/linear.hmm" an4.feats --where "$2" --iterations 6 -o "$1/single.hmm"
    launch hmmkit train-bw "$1/single.hmm" an4.feats --where "$2" --mixtures 32 --iterations 4 \
        --pdf-smoothing 10 -o "$1/mono-deltas.hmm"
}

train_tree() {
    hmmkit expand "$1/single.hmm" an4.feats --where "$2" -o "$1/expanded.hmm"
    launch hmmkit train-bw "$1/expanded.hmm" an4.feats --where "$2" --iterations 1 -o "$1/untied.hmm"
    tie_and_train "$1" "$2" tree
}

train_bottom_up() {
    tie_and_train "$1" "$2" bottom-up
}

tie_and_train() {
    hmmkit cluster "$1/untied.hmm" an4.feats --where "$2" --method "$3" --senones 400 -o "$1/tied-$3.hmm"
    launch hmmkit train-bw "$1/tied-$3.hmm" an4.feats --where "$2" --mixtures 8 --iterations 3 \
        --pdf-smoothing 10 -o "$1/tri-$3-deltas.hmm"
}

train_semicontinuous() {
    hmmkit vq an4.feats --where "$2" --size 256 --iterations 4 --jobs "$jobs" -o "$1/vq.codebook"
    hmmkit init-linear an4.feats --where "$2" --lexicon an4.dic --codebook "$1/vq.codebook" -o "$1/vq-linear.hmm"
    launch hmmkit train-bw "$1/vq-linear.hmm" an4.feats --where "$2" --iterations 6 -o "$1/vq-mono.hmm"
    hmmkit expand "$1/vq-mono.hmm" an4.feats --where "$2" -o "$1/vq-expanded.hmm"
    hmmkit cluster "$1/vq-expanded.hmm" an4.feats --where "$2" --senones 400 -o "$1/vq-tied.hmm"
    launch hmmkit train-bw "$1/vq-tied.hmm" an4.feats --where "$2" --iterations 2 -o "$1/discrete.hmm"
    hmmkit semicontinuous "$1/discrete.hmm" an4.feats --where "$2" -o "$1/softened.hmm"
    launch hmmkit train-bw "$1/softened.hmm" an4.feats --where "$2" --iterations 3 -o "$1/semicontinuous.hmm"
}

train_projected() {
    launch hmmkit train-lda "$1/$3-deltas.hmm" an4.feats --where "$2" --pdf-smoothing 10 -o "$1/$3.hmm"
}

train_sat() {
    launch hmmkit train-sat "$1/tri-tree.hmm" an4.feats --where "$2" --pdf-smoothing 10 -o "$1/sat.hmm"
}

# tune SYSTEM TEST WEIGHT...: write the development errors of each language weight and insertion penalty.
tune() {
    local weight penalty labels
    printf 'weight\tpenalty\terrors\ttotal\terror_rate\n' >"dev/$1.$2.tsv"
    for weight in "${@:3}"; do
        for penalty in 0 "$weight"; do
            labels=dev/$1.$2.$weight.$penalty.labels
            launch hmmkit decode "dev/$1.hmm" an4.feats --where split=dev --lm "dev/$2.arpa" \
                --lm-weight "$weight" --insertion-penalty "$penalty" -o "$labels"
            hmmkit score corpus.tsv "$labels" --where split=dev --row "$weight" "$penalty" | cut -f 1-5 >>"dev/$1.$2.tsv"
        done
    done
}

# experiment SYSTEM TRAINER WEIGHT...: train, choose the weights and test. The first of equal settings wins.
experiment() {
    local test weight penalty errors total
    "$2" dev split=train "$1"
    timed "$1" "$2" final 'split!=test' "$1"
    for test in unigram bigram; do
        tune "$1" "$test" "${@:3}"
        read -r weight penalty errors total _ < <(tail -n +2 "dev/$1.$test.tsv" | sort -s -n -k 3,3)
        note echo "$1, $test: weight $weight, penalty $penalty; $errors errors in $total development words"
        timed "$1/$test" launch hmmkit decode "final/$1.hmm" an4.feats --where split=test --lm "final/$test.arpa" \
            --lm-weight "$weight" --insertion-penalty "$penalty" -o "final/$1.$test.labels"
        result "$1" "$test" corpus.tsv "final/$1.$test.labels" --where split=test
    done
}

if stage 1 "Features and language models"; then
    [[ -n $corpus ]] || download_an4 download
    an4=${corpus:-$work/download}
    an4_table "$an4" >corpus.tsv
    mkdir -p dev final
    cat "$an4/etc/an4.dic" >an4.dic
    tee dev/unigram.arpa <"$an4/etc/an4.lm" >final/unigram.arpa
    hmmkit lm corpus.tsv --where split=train --lexicon an4.dic -o dev/bigram.arpa
    hmmkit lm corpus.tsv --where 'split!=test' --lexicon an4.dic -o final/bigram.arpa
    launch hmmkit featurize corpus.tsv -c "$recipe/front-end.toml" -o an4.feats
fi

if stage 2 "Monophones"; then experiment mono-deltas train_mono 12 9 15; fi
if stage 3 "Triphones tied by trees"; then experiment tri-tree-deltas train_tree 12 9 15; fi
if stage 4 "Triphones tied bottom-up"; then experiment tri-bottom-up-deltas train_bottom_up 12 9 15; fi
if stage 5 "Semicontinuous triphones"; then experiment semicontinuous train_semicontinuous 9 7 11; fi
if stage 6 "Monophones with LDA and MLLT"; then experiment mono train_projected 12 9 15; fi
if stage 7 "Tree triphones with LDA and MLLT"; then experiment tri-tree train_projected 12 9 15; fi
if stage 8 "Bottom-up triphones with LDA and MLLT"; then experiment tri-bottom-up train_projected 12 9 15; fi
if stage 9 "Speaker-adaptive training"; then experiment sat train_sat 12 9 15; fi

if stage 10 "train, with no options"; then
    timed best hmmkit train corpus.tsv --where 'split!=test' --lexicon an4.dic --jobs "$jobs" -o final/best.hmm
    for test in unigram bigram; do
        timed "best/$test" hmmkit decode final/best.hmm corpus.tsv --where split=test --lm "final/$test.arpa" \
            --jobs "$jobs" -o "final/best.$test.labels"
        result best "$test" corpus.tsv "final/best.$test.labels" --where split=test
    done
fi

finish "Word errors on the 130 test sentences of AN4"
