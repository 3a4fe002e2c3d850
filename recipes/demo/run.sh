#!/usr/bin/env bash
# A recogniser for 16 Spanish robot commands, trained on synthetic voices and tested on others.
#
# usage: run.sh [--work DIR] [--jobs N] [--stage N]
source "$(dirname "${BASH_SOURCE[0]}")/../stages.sh"
begin demo "$@"
[[ -z $corpus ]] || fail "the demo makes its own corpus; for yours, see docs/tutorial.md" 2
vocabulary=$recipes/spanish-robot/words.txt

if stage 1 "Synthesise 20 voices to learn from, and 10 others to test on"; then
    hmmkit synth "$vocabulary" --language es --speakers 20 --repetitions 2 --jobs "$jobs" -o train
    hmmkit synth "$vocabulary" --language es --speakers 10 --first-speaker 21 --repetitions 2 --jobs "$jobs" -o test
fi

if stage 2 "Train"; then
    timed train hmmkit train train/corpus.tsv --jobs "$jobs" -o robot.hmm
fi

if stage 3 "Recognise the voices that it has not heard"; then
    timed train launch hmmkit decode robot.hmm test/corpus.tsv -o test.labels
    result train new-voices test/corpus.tsv test.labels
    note hmmkit score test/corpus.tsv test.labels
fi

finish "The speech is synthetic (eSpeak NG). The model is $work/robot.hmm."
