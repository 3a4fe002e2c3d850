#!/usr/bin/env bash
# The background models that come with hmmkit, for keyword spotting and rejection.
#
# usage: run.sh --corpus DIR [--work DIR] [--jobs N] [--stage N]
#
# DIR is LibriSpeech's train-clean-5. Every second speaker is used; the others are development data.
source "$(dirname "${BASH_SOURCE[0]}")/../stages.sh"
begin background-models "$@"
[[ -n $corpus ]] || fail "give --corpus; see --help" 2

speakers=()
while read -r speaker; do speakers+=("$corpus/$speaker"); done < <(
    find "$corpus" -mindepth 1 -maxdepth 1 -type d -name '[0-9]*' -exec basename {} \; | sort -n | awk 'NR % 2'
)
((${#speakers[@]})) || fail "$corpus: has no speakers' folders"

number=0
for model in isolated-words:16000 isolated-words:8000 whisper-base:16000 whisper-tiny:16000 whisper-small:16000; do
    if stage $((number += 1)) "${model%:*} at ${model#*:} Hz"; then
        JOBS=$jobs "$(hmmkit_python)" "$recipe/train.py" "${model%:*}" "${model#*:}" "${model/:/-}.background" "${speakers[@]}"
    fi
done

finish "To ship them, copy $work/*.background to hmmkit/training/detection/backgrounds."
