# shellcheck shell=bash disable=SC2154 # $jobs and $current_stage are those of stages.sh
# `launch` under --launcher slurm: a step becomes array jobs of $jobs tasks, whose results are joined here.
#
# Each step has a folder, slurm/STAGE/OUTPUT.KEY, with a log for each try of each task. The key covers the
# command and its input files, so a run that resumes keeps every task that succeeded, and no stale one.
# HMMKIT_SBATCH holds more options for sbatch, such as "--partition=short --cpus-per-task=4 --mem=2G".

slurm_tries=3

# slurm_launch hmmkit COMMAND ... -o OUTPUT
slurm_launch() {
    local words=() output="" folder
    while (($#)); do
        if [[ $1 == --*=* ]]; then set -- "${1%%=*}" "${1#*=}" "${@:2}"; fi
        if [[ $1 == -o || $1 == --output ]]; then output=$2 && shift; else words+=("$1"); fi
        shift
    done
    [[ -n $output ]] || fail "launch ${words[*]}: needs -o"
    folder=slurm/$current_stage/$(printf %s "${output##*/}" | tr -c 'A-Za-z0-9._-' _)
    folder+=.$(identify "$jobs" "${words[@]}" "-o$output")
    if [[ -e $folder/finished && $(<"$folder/finished") == "$(identify "$output")" ]]; then return; fi
    mkdir -p "$folder"
    case ${words[1]}:$output in
    train-bw:* | train-skm:*) slurm_train "$folder" "$output" "${words[@]:1}" ;;
    expand:* | cluster:* | prior:* | train-lda:* | train-sat:*) slurm_passes "$folder" "${words[@]}" -o "$output" ;;
    featurize:* | align:*.labels | decode:*.labels)
        slurm_shards "$folder" "${output##*.}" "${words[@]}"
        hmmkit merge "$folder"/parts/* -o "$output" || fail "could not merge $folder/parts"
        ;;
    *) slurm_array "$folder" 1 "$(printf '%q ' "${words[@]}" -o "$output")" ;;
    esac
    identify "$output" >"$folder/finished"
    rm -rf "$folder"/{parts,succeeded,models}
}

# identify WORD...: a checksum of the words, and of the files that they name.
identify() {
    local word
    for word; do
        printf '%s\0' "$word"
        if [[ -f $word && $word == *.feats ]]; then
            head -c 4096 <"$word" # an archive begins with its own checksum
        elif [[ -f $word ]]; then
            cat <"$word"
        fi
    done | cksum | tr ' ' -
}

# slurm_train FOLDER OUTPUT train-bw|train-skm MODEL FEATURES... OPTION...: rounds of accumulate and update.
slurm_train() {
    local folder=$1 output=$2 model=$4 counting=() updating=(--schedule) round=0
    [[ $3 == train-bw ]] || counting+=(--segmental)
    shift 4
    while (($#)) && [[ $1 != -* ]]; do counting+=("$1") && shift; done
    while (($#)); do
        case $1 in
        --where | -l | --labels | --beam | --encoding) counting+=("$1" "$2") && shift ;;
        --checkpoint) shift ;; # every round is kept anyway
        --strict) counting+=("$1") ;;
        *) updating+=("$1") ;;
        esac
        shift
    done
    mkdir -p "$folder/models"
    while true; do
        local next=$folder/models/$round statistics=()
        if [[ ! -s $next.verdict ]]; then
            if ((round)); then
                slurm_shards "$folder/pass-$round" stats hmmkit accumulate "$model" "${counting[@]}"
                statistics=("$folder/pass-$round"/parts/*)
            fi
            hmmkit update "$model" ${statistics[@]+"${statistics[@]}"} "${updating[@]}" -o "$next.hmm" \
                >"$next.verdict" || fail "could not update $model"
            rm -rf "$folder/pass-$round"/{parts,succeeded}
        fi
        model=$next.hmm round=$((round + 1))
        [[ $(<"$next.verdict") == more ]] || break
    done
    cp "$model" "$folder/models/last" || fail "could not write $output"
    mv "$folder/models/last" "$output"
}

# slurm_passes FOLDER hmmkit COMMAND ...: an array for each pass of a command that takes --merge.
slurm_passes() {
    local folder=$1 call=("${@:2}" --checkpoint "$1/checkpoint") verdict pass last=""
    while true; do
        verdict=$("${call[@]}" --merge) || fail "could not merge the shards of $folder/checkpoint"
        [[ $verdict == more ]] || break
        pass=$folder/pass-$(identify "$folder/checkpoint")
        [[ $pass != "$last" ]] || fail "the shards of $pass succeeded, but $folder/checkpoint still waits for them"
        last=$pass
        slurm_array "$pass" "$jobs" "$(printf '%q ' "${call[@]}")--shard \$task/$jobs"
        rm -rf "$pass/succeeded" # a task whose shard is there ends at once
    done
}

# slurm_shards FOLDER EXTENSION hmmkit COMMAND ...: write each shard's result into FOLDER/parts.
slurm_shards() {
    mkdir -p "$1/parts"
    slurm_array "$1" "$jobs" "$(printf '%q ' "${@:3}")--shard \$task/$jobs -o $(printf %q "$1")/parts/\$task.$2"
}

# slurm_array FOLDER COUNT LINE: run a line of shell for each $task from 1 to COUNT that has yet to succeed.
slurm_array() {
    local folder=$1 try task left job answer cluster options log
    read -ra options <<<"${HMMKIT_SBATCH-}"
    mkdir -p "$folder"/{logs,succeeded}
    # shellcheck disable=SC2016
    printf '#!/usr/bin/env bash\nset -ex\ntask=$SLURM_ARRAY_TASK_ID\n%s\ntouch %q/succeeded/$task\n' \
        "$3" "$folder" >"$folder/task.sh"
    for ((try = 0; ; try++)); do
        left=""
        for ((task = 1; task <= $2; task++)); do [[ -e $folder/succeeded/$task ]] || left+=${left:+,}$task; done
        [[ -n $left ]] || break
        ((try < slurm_tries)) || {
            log=$folder/logs/${left%%,*}.$job.log
            tail -n 20 "$log" >&2 || true
            fail "tasks $left failed $try times; see $PWD/$log, then run the recipe again"
        }
        ((try == 0)) || echo "Running tasks $left of $folder again" >&2
        job=$(sbatch --parsable --job-name=hmmkit --array="$left" --output="$folder/logs/%a.%A.log" \
            ${options[@]+"${options[@]}"} "$folder/task.sh") || fail "sbatch refused $folder/task.sh"
        # The answer is ID, or ID;CLUSTER. A site's wrapper may print other lines too.
        answer=$(grep -Ex '[0-9]+(;[A-Za-z0-9._-]+)?' <<<"$job" | tail -n 1) ||
            fail "sbatch answered '$job', not a job's number; cancel the job if it was submitted"
        IFS=';' read -r job cluster <<<"$answer"
        slurm_wait "$job" "$cluster"
        ls "$folder/succeeded" >/dev/null # makes NFS look again
    done
    cat "$folder"/logs/*.log | grep '^Warning: ' | sort -u >&2 || true
}

# slurm_wait JOB [CLUSTER]: wait for a job, and cancel it if the recipe is stopped.
# `sbatch --wait` would look only every half minute.
slurm_wait() {
    local queued looks=0 failures=0 traps there=${2:+--clusters=$2}
    traps=$(trap -p INT TERM)
    # shellcheck disable=SC2064 # the job's number is meant to go in now
    trap "scancel $there $1; exit 130" INT && trap "scancel $there $1; exit 143" TERM
    while true; do
        # Ask often about short jobs, and seldom about long ones.
        sleep "$((++looks < 40 ? 0 : looks < 100 ? 1 : 10)).25" >/dev/null 2>&1 &
        wait $!
        if queued=$(squeue ${there:+"$there"} --noheader --all --user="$(id -u)" --format=%F); then
            grep -qx "$1" <<<"$queued" || break
            failures=0
        elif ((++failures == 20)); then
            fail "Slurm does not answer; when it does, run the recipe again"
        fi
    done
    trap - INT TERM
    eval "$traps"
}
