#!/usr/bin/env bash
# MAP estimation (Gauvain and Lee) on real speech: adaptation, smoothing and corrective training.
#
# usage: run.sh [--corpus DIR] [--work DIR] [--jobs N] [--stage N] [--launcher local|slurm]
#
# DIR holds the folders fsdd and an4, as published. Without it, both are downloaded.
# If it also holds korean-digits/corpus.tsv, p.d.f. smoothing is tried on that too.
source "$(dirname "${BASH_SOURCE[0]}")/../stages.sh"
begin adaptation "$@"
data=${corpus:-$work/download}

# hear SYSTEM TEST MODEL FEATURES OPTIONS...: add to the hypotheses that are pooled over speakers.
hear() {
    timed "$1/$2" hmmkit decode "${@:3}" --jobs "$jobs" >>"heard/$1.$2"
}

# adapt SYSTEM TEST MODEL FEATURES OPTIONS...: make adapted.hmm.
adapt() {
    timed "$1/$2" hmmkit train-map "${@:3}" --jobs "$jobs" -o adapted.hmm
}

# judge SYSTEM MODEL OPTIONS...: AN4's training and test errors.
judge() {
    local set
    for set in train test; do
        timed "$1/$set" launch hmmkit decode "$2" an4.feats --where "set=$set" "${@:3}" -o "$1.$set.labels"
        result "$1" "$set" an4.tsv "$1.$set.labels" --where "set=$set"
    done
}

fresh() {
    rm -rf heard && mkdir heard
}

if stage 1 "FSDD: a model and a prior without each speaker"; then
    [[ -n $corpus ]] || { mkdir -p download && download_fsdd download/fsdd; }
    fsdd_table "$data/fsdd" >fsdd.tsv
    launch hmmkit featurize fsdd.tsv -c mfcc --set normalise=none -o fsdd.feats
    column_values fsdd.tsv speaker >fsdd.speakers
    while read -r -u 4 speaker; do
        others=(fsdd.feats --where "speaker!=$speaker")
        timed si hmmkit init-linear "${others[@]}" --states 8 -o 0.hmm
        timed si launch hmmkit train-bw 0.hmm "${others[@]}" --mixtures 4 --iterations 3 -o "si-$speaker.hmm"
        timed map-prior hmmkit prior "si-$speaker.hmm" "${others[@]}" --by speaker -o "si-$speaker.prior"
    done 4<fsdd.speakers
fi

if stage 2 "FSDD: learning from 1, 2 and 5 recordings of each digit"; then
    fresh
    held_out="repetition!=0,1,2,3,4,5,6,7,8,9"
    while read -r -u 4 speaker; do
        seed=si-$speaker.hmm
        unheard=(fsdd.feats --where "speaker=$speaker" --where "$held_out")
        timed si hmmkit decode "$seed" "${unheard[@]}" --jobs "$jobs" >si.txt
        for repetitions in 0 0,1 0,1,2,3,4; do
            count=$((${repetitions: -1} + 1))
            own=(fsdd.feats --where "speaker=$speaker" --where "repetition=$repetitions")
            cat si.txt >>"heard/si.$count"
            timed "sd/$count" hmmkit init-linear "${own[@]}" --states 8 --variance-floor 0.7 -o 0.hmm
            timed "sd/$count" hmmkit train-bw 0.hmm "${own[@]}" -o sd.hmm
            hear sd $count sd.hmm "${unheard[@]}"
            adapt map $count "$seed" "${own[@]}"
            hear map $count adapted.hmm "${unheard[@]}"
            adapt map-segmental $count "$seed" "${own[@]}" --segmental
            hear map-segmental $count adapted.hmm "${unheard[@]}"
            adapt map-prior $count "$seed" "${own[@]}" --prior "si-$speaker.prior"
            hear map-prior $count adapted.hmm "${unheard[@]}"
            adapt map-unsupervised $count "$seed" "${own[@]}" --unsupervised
            hear map-unsupervised $count adapted.hmm "${unheard[@]}"
        done
    done 4<fsdd.speakers
    for system in si sd map map-segmental map-prior map-unsupervised; do
        for count in 1 2 5; do
            result $system $count fsdd.tsv "heard/$system.$count" --where "$held_out"
        done
    done
    printf 'system\trecordings_of_each_digit\terrors\ttotal\terror_%%\n' | cat - <(cut -f 1-5 stages/2.rows) >curves.tsv
    plot curves.tsv -x recordings_of_each_digit -y error_% --series system \
        --title "FSDD: learning a new speaker" -o curves.png
fi

if stage 3 "Korean digits: 8 components from three recordings" && [[ -f $data/korean-digits/corpus.tsv ]]; then
    fresh
    table=$data/korean-digits/corpus.tsv
    launch hmmkit featurize "$table" -c mfcc -o ko-mfcc.feats
    launch hmmkit featurize "$table" -c mfcc --set loud_range=20 --set spectral_floor=30 --set energy_floor=30 \
        -o ko-level.feats
    column_values "$table" speaker >ko.speakers
    for test in mfcc-0.01 mfcc-0.7 level-0.7; do # the front end and the variance floor
        while read -r -u 4 speaker; do
            own=("ko-${test%-*}.feats" --where "speaker=$speaker" --where "repetition=0,1,2")
            unheard=("ko-${test%-*}.feats" --where "speaker=$speaker" --where "repetition!=0,1,2")
            timed "ko-ml-1/$test" hmmkit init-linear "${own[@]}" --states 8 --variance-floor "${test#*-}" -o 0.hmm
            timed "ko-ml-1/$test" hmmkit train-bw 0.hmm "${own[@]}" --iterations 3 -o 1.hmm
            hear ko-ml-1 $test 1.hmm "${unheard[@]}"
            timed "ko-ml-8/$test" hmmkit train-bw 1.hmm "${own[@]}" --iterations 2 --mixtures 8 -o 8.hmm
            hear ko-ml-8 $test 8.hmm "${unheard[@]}"
            timed "ko-smoothed-8/$test" hmmkit train-bw 1.hmm "${own[@]}" --iterations 2 --mixtures 8 \
                --pdf-smoothing 3 -o 8.hmm
            hear ko-smoothed-8 $test 8.hmm "${unheard[@]}"
        done 4<ko.speakers
        for system in ko-ml-1 ko-ml-8 ko-smoothed-8; do
            result $system $test "$table" "heard/$system.$test" --where "repetition!=0,1,2"
        done
    done
fi

training=(an4.feats --where set=train)

if stage 4 "AN4: the paper's front end, and monophones of 4 components"; then
    [[ -n $corpus ]] || download_an4 download/an4
    # Each speaker's sentences fall by turns into two halves, one to adapt on and one to test.
    an4_table "$data/an4" | awk -F'\t' -v OFS='\t' '
        NR == 1 { print $0, "set", "half"; next }
        { print $0, ($6 == "test" ? "test" : "train"), said[$4]++ % 2 }' >an4.tsv
    lexicon=$data/an4/etc/an4.dic
    launch hmmkit featurize an4.tsv -c map38 -o an4.feats
    hmmkit lm an4.tsv --where set=train --lexicon "$lexicon" -o bigram.arpa
    # Like the paper's, this grammar allows every test sentence.
    hmmkit lm an4.tsv --lexicon "$lexicon" --kind word-pair -o words.pairs
    timed an4-si hmmkit init-linear "${training[@]}" --lexicon "$lexicon" -o 0.hmm
    timed an4-si launch hmmkit train-bw 0.hmm "${training[@]}" --iterations 6 -o 1.hmm
    timed an4-si launch hmmkit train-bw 1.hmm "${training[@]}" --iterations 3 --mixtures 4 -o si.hmm
    judge an4-si si.hmm --lm bigram.arpa
fi

if stage 5 "AN4: sex-dependent models, and adaptation from them"; then
    fresh
    for sex in f m; do
        timed an4-sex hmmkit train-map si.hmm "${training[@]}" --where sex=$sex --tau 10 --iterations 3 \
            --jobs "$jobs" -o $sex.hmm
    done
    judge an4-sex f.hmm --also m.hmm --lm bigram.arpa
    column_values <(awk -F'\t' 'NR == 1 || $7 == "test"' an4.tsv) speaker >an4.speakers
    while read -r -u 4 speaker; do
        own=(an4.feats --where set=test --where "speaker=$speaker")
        if ! grep -q $'\t'"$speaker"$'\t.*\ttest\t1$' an4.tsv; then # one sentence: nothing to adapt on
            hear an4-adapted-si test si.hmm "${own[@]}" --lm bigram.arpa
            hear an4-adapted-sex test "${speaker:0:1}.hmm" "${own[@]}" --lm bigram.arpa
            continue
        fi
        for half in 0 1; do
            adapt an4-adapted-si test si.hmm "${own[@]}" --where half=$half
            hear an4-adapted-si test adapted.hmm "${own[@]}" --where half!=$half --lm bigram.arpa
            adapt an4-adapted-sex test "${speaker:0:1}.hmm" "${own[@]}" --where half=$half
            hear an4-adapted-sex test adapted.hmm "${own[@]}" --where half!=$half --lm bigram.arpa
        done
    done 4<an4.speakers
    for system in an4-adapted-si an4-adapted-sex; do
        result $system test an4.tsv heard/$system.test --where set=test
    done
fi

if stage 6 "AN4: ML, variance clipping and p.d.f. smoothing"; then
    launch hmmkit train-bw si.hmm "${training[@]}" --iterations 2 --mixtures 8 -o 8.hmm
    for method in ml clipped smoothed; do
        case $method in
        ml) options=(--variance-floor 1e-6) ;;
        clipped) options=(--variance-floor 0.1) ;;
        smoothed) options=(--variance-floor 1e-6 --pdf-smoothing 3) ;;
        esac
        smaller=8.hmm
        for size in 16 32; do
            timed an4-$method-$size launch hmmkit train-bw $smaller "${training[@]}" --iterations 3 \
                --mixtures $size "${options[@]}" -o $method-$size.hmm
            judge an4-$method-$size $method-$size.hmm --lm bigram.arpa
            smaller=$method-$size.hmm
        done
    done
fi

if stage 7 "AN4: corrective training with a word-pair grammar"; then
    judge an4-pairs-16 clipped-16.hmm --grammar words.pairs
    correct=(hmmkit correct clipped-16.hmm "${training[@]}" --method map --grammar words.pairs --jobs "$jobs")
    timed an4-ct-16 "${correct[@]}" -o ct-16.hmm
    judge an4-ct-16 ct-16.hmm --grammar words.pairs
    timed an4-ict-16 "${correct[@]}" --ict -o ict-16.hmm
    judge an4-ict-16 ict-16.hmm --grammar words.pairs
fi

if stage 8 "AN4: cross-word triphones, smoothed towards their monophones"; then
    hmmkit expand si.hmm "${training[@]}" --context triphone --across-words -o triphones.hmm
    timed an4-context-ml launch hmmkit train-bw triphones.hmm "${training[@]}" --iterations 2 -o context-ml.hmm
    judge an4-context-ml context-ml.hmm --lm bigram.arpa
    timed an4-context-map hmmkit prior triphones.hmm "${training[@]}" --by context --jobs "$jobs" -o context.prior
    timed an4-context-map hmmkit train-map triphones.hmm "${training[@]}" --prior context.prior --iterations 2 \
        --jobs "$jobs" -o context-map.hmm
    judge an4-context-map context-map.hmm --lm bigram.arpa
fi

finish "Published figures are from other corpora (RM, TI digits), except HTK's; compare their ratios."
