#!/usr/bin/env bash
# Test every claim of the four papers on real speech, and print a verdict on each.
#
# usage: run.sh --corpus DIR [--librispeech DIR] [--work DIR] [--jobs N] [--stage N]
#
# DIR holds the folders fsdd, an4, korean-digits, commands and cmudict. LibriSpeech's folder holds SPEAKERS.TXT,
# train-clean-5 and test-clean; without it, they are downloaded.
source "$(dirname "${BASH_SOURCE[0]}")/../stages.sh"
own_options=(librispeech)
librispeech="" started_in=$PWD
begin claims "$@"
[[ -n $corpus ]] || fail "give --corpus; see --help" 2
for needed in fsdd/recordings an4/etc korean-digits/corpus.tsv commands/corpus.tsv cmudict/cmudict.dict; do
    [[ -e $corpus/$needed ]] || fail "$corpus: has no $needed; see --help"
done
[[ -z $librispeech ]] || librispeech=$(cd "$started_in" && cd "$librispeech" 2>/dev/null && pwd) ||
    fail "--librispeech: no such folder"

# trial MODULE PARTS...: each part writes errors/MODULE.PART.tsv. Finished parts are kept, unless --stage is given.
trial() {
    local part
    for part in "${@:2}"; do
        [[ -z $first_stage && -e errors/$1.$part.tsv ]] || in_background recipe_python -m "claims.$1" "$part"
    done
    all_done
}

# with_sexes: a LibriSpeech table, with a column for each speaker's sex.
with_sexes() {
    awk -F'\t' -v OFS='\t' 'NR == FNR { split($0, cell, / *\| */); sex[cell[1]] = cell[2]; next }
        { print $0, (FNR == 1 ? "sex" : sex[$4]) }' "$librispeech/SPEAKERS.TXT" -
}

if stage 1 "Tables, lexicon and features"; then
    if [[ -z $librispeech ]]; then
        download_openslr 31/train-clean-5 LibriSpeech
        download_openslr 12/test-clean test-download
        ln -sfn "$work/test-download/test-clean" LibriSpeech/test-clean
        librispeech=$work/LibriSpeech
    fi
    fsdd_table "$corpus/fsdd" >fsdd.tsv
    an4_table "$corpus/an4" >an4.tsv
    cp "$corpus/an4/etc/an4.dic" an4.dic
    for part in train-clean-5 test-clean; do
        librispeech_table "$librispeech/$part" | with_sexes >$part.tsv
    done
    tail -q -n +2 train-clean-5.tsv test-clean.tsv fsdd.tsv | cut -f 3 | cmudict_lexicon "$corpus/cmudict"
    mean=(--set normalise=mean --jobs "$jobs")
    for name in fsdd an4 train-clean-5 test-clean; do
        hmmkit featurize $name.tsv -c map38 "${mean[@]}" -o $name.map38.feats
    done
    for name in train-clean-5 test-clean; do
        hmmkit featurize $name.tsv -c flexible "${mean[@]}" -o $name.flexible.feats
    done
    hmmkit featurize train-clean-5.tsv -c corrective --jobs "$jobs" -o train-clean-5.corrective.feats
    hmmkit featurize fsdd.tsv -c corrective --set rate=8000 --set high_frequency=3800 --jobs "$jobs" \
        -o fsdd.corrective.feats
    ln -sfn "$corpus/korean-digits" "$corpus/commands" .
fi

folds=(1 2 3 4 5)

if stage 2 "Monophones, and the times of words and phones"; then
    for part in test-clean fsdd "${folds[@]/#/an4-}"; do in_background recipe_python -m claims.monophones "$part"; done
    all_done
fi

if stage 3 "Entropic segmentation"; then trial entropic librispeech fsdd korean-digits commands; fi
if stage 4 "Corrective training of discrete models"; then trial corrective fsdd train-clean-5; fi
if stage 5 "MAP: speaker adaptation and sex-dependent models"; then trial adaptation librispeech; fi

if stage 6 "MAP: context smoothing and p.d.f. smoothing"; then
    trial smoothing an4-1 # the development fold, which chooses the others' settings
    trial smoothing librispeech an4-{2..5}
fi

if stage 7 "MAP: corrective training"; then trial corrective_map "${folds[@]/#/an4-}"; fi
if stage 8 "Smoothing and tying"; then trial tying test-clean train-clean-5 test-clean+common train-clean-5+common; fi
if stage 9 "Whether corrective MAP improves train"; then trial automatic an4-{1..3} commands; fi

end_stage
recipe_python -m claims.verdicts
plot adaptation.tsv -x minutes -y word_error_% --series system --title "MAP: learning a new speaker" -o adaptation.png
plot covariance.tsv -x lambda -y word_error_% --series threshold --title "Covariance smoothing of the codebooks" \
    -o covariance.png
