#!/usr/bin/env bash
# Kim and Lee's experiment: corrective and segmental corrective training, on 100 Korean words.
#
# usage: run.sh [--corpus DIR] [--work DIR] [--jobs N] [--stage N] [--launcher local|slurm]
#
# DIR holds a corpus.tsv in Hangul. Without it, one speaker is synthesised, saying each word five times.
source "$(dirname "${BASH_SOURCE[0]}")/../stages.sh"
begin korean-100 "$@"

table=${corpus:-speech}/corpus.tsv heading="Synthetic speech"
[[ -z $corpus ]] || heading=$table
corrected=(fb+ct fb+skm+sct fb+sct)

# correct SYSTEM FOLD DELTA NAME: fb+skm+sct is fb+skm corrected by sct, and so on. Phones are small jobs,
# which threads only slow down.
correct() {
    hmmkit -q correct "folds/$2/${1%+*}.hmm" all.feats --where "fold!=$2" -l phones.labels --jobs 1 \
        --method "${1##*+}" --beta 1 --delta "$3" --iterations 5 --table "folds/$2/$4.tsv" -o "folds/$2/$4.hmm"
}

classify() {
    hmmkit -q classify "folds/$2/$1.hmm" all.feats --where "fold=$2" -l phones.labels --jobs 1 \
        -o "folds/$2/$1.phone.labels"
}

if stage 1 "Speech, lexicon, features and folds"; then
    if [[ -z $corpus ]]; then
        hmmkit select-words --wordfreq ko --language ko --pool 5000 --min-phones 3 --balanced 100 -o words.txt
        hmmkit synth words.txt --language ko --speakers 1 --repetitions 5 \
            --rate 10000 --snr 10:20 --variation 3 --jobs "$jobs" -o speech
    else
        hmmkit inspect "$table" --values text | tr -s ' ' '\n' >words.txt
    fi
    hmmkit g2p words.txt --language ko -o words.dic
    launch hmmkit featurize "$table" -c corrective -o unfolded.feats
    hmmkit folds unfolded.feats -o all.feats
fi
each_fold all.feats

# The paper's phones were marked beforehand. A Gaussian model that is none of the five systems marks ours.
if stage 2 "Phone boundaries"; then
    launch hmmkit featurize "$table" -c mfcc --set loud_range=none --set mean_share=1 -o marker.feats
    hmmkit init-linear marker.feats --lexicon words.dic --jobs "$jobs" -o marker0.hmm
    launch hmmkit train-bw marker0.hmm marker.feats -o marker.hmm
    launch hmmkit align marker.hmm marker.feats --level word --level phone -o phones.labels
fi

if stage 3 "Forward-backward and segmental k-means"; then
    for fold in "${folds[@]}"; do
        here=folds/$fold train=(all.feats --where "fold!=$fold")
        hmmkit -q vq "${train[@]}" --size 256 --weighting euclidean --jobs "$jobs" -o "$here/vq.codebook"
        train+=(-l phones.labels)
        hmmkit -q init-linear "${train[@]}" --lexicon words.dic --topology seven-arcs \
            --codebook "$here/vq.codebook" --jobs "$jobs" -o "$here/0.hmm"
        timed fb launch hmmkit train-bw "$here/0.hmm" "${train[@]}" -o "$here/fb.hmm"
        timed fb+skm launch hmmkit train-skm "$here/fb.hmm" "${train[@]}" --update outputs -o "$here/fb+skm.hmm"
    done
fi

if stage 4 "Corrective training"; then
    for system in "${corrected[@]}"; do
        for fold in "${folds[@]}"; do timed "$system" correct "$system" "$fold" 0.02 "$system"; done
    done
fi

if stage 5 "Recognition"; then
    for system in fb fb+skm "${corrected[@]}"; do
        for fold in "${folds[@]}"; do
            in_background classify "$system" "$fold"
            launch hmmkit decode "folds/$fold/$system.hmm" all.feats --where "fold=$fold" \
                -o "folds/$fold/$system.word.labels"
        done
        all_done
        join_folds "$system.phone"
        join_folds "$system.word"
        result "$system" phone phones.labels "$system.phone.labels" --level phone
        result "$system" word "$table" "$system.word.labels"
    done
    for system in "${corrected[@]}"; do
        note compare "phone, fb against $system" phones.labels {fb,"$system"}.phone.labels --level phone
        note compare "word, fb against $system" "$table" {fb,"$system"}.word.labels
    done
fi

if stage 6 "The near-miss factor"; then
    try() {
        correct "$1" "$2" "$3" "$1-$3"
        classify "$1-$3" "$2"
    }
    printf 'system\tdelta\terrors\ttotal\terror_rate\tlow\thigh\n' >sweep.tsv
    for system in "${corrected[@]}"; do
        for delta in 0 0.01 0.02 0.03; do
            name=$system
            if [[ $delta != 0.02 ]]; then
                name=$system-$delta
                for fold in "${folds[@]}"; do in_background try "$system" "$fold" $delta; done
                all_done
                join_folds "$name.phone"
            fi
            hmmkit score phones.labels "$name.phone.labels" --level phone --row "$system" $delta >>sweep.tsv
        done
    done
    note echo "Phone errors by near-miss factor:"
    note cat sweep.tsv
fi

if stage 7 "Plots"; then
    tables=()
    for system in "${corrected[@]}"; do tables+=("name=$system" "folds/1/$system.tsv"); done
    awk -v OFS='\t' 'NR == 1 { print "system", $0 } FNR > 1 { print name, $0 }' "${tables[@]}" >progress.tsv
    plot progress.tsv -x iteration -y rivals_ahead --series system -o errors.png \
        --title "Times a wrong phone beat the right one (training speech, first fold)"
    plot progress.tsv -x iteration -y adjustments --series system -o adjustments.png \
        --title "Errors and near misses (training speech, first fold)"
    plot sweep.tsv -x delta -y error_rate --series system -o sweep.png --title "Phone errors on the tests, in percent"
fi

finish "$heading"
