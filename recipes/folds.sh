# shellcheck shell=bash
# What the cross-validated recipes share. Each fold has a folder, folds/NUMBER.

# each_fold FEATURES: set the array $folds to the features' folds, and make their folders.
each_fold() {
    local values
    values=$(hmmkit inspect "$1" --values fold)
    # shellcheck disable=SC2206 # these are numbers
    folds=($values)
    mkdir -p "${folds[@]/#/folds/}"
}

# join_folds NAME: every fold's NAME.labels as one file. Their models differ, so `hmmkit merge` would refuse.
join_folds() {
    local fold files=()
    for fold in "${folds[@]}"; do files+=("folds/$fold/$1.labels"); done
    awk 'FNR == 1 { rows = 0 } /^#/ { next } rows++ || NR == FNR' "${files[@]}" >"$1.labels"
}

# compare TITLE REFERENCE FIRST SECOND [OPTIONS OF score]: a line on whether two systems differ.
compare() {
    local verdict
    verdict=$(hmmkit score "${@:2}" | tail -n 1)
    echo "$1: $verdict"
}

running=()

# in_background COMMAND...: start it as soon as fewer than $jobs are running. `all_done` waits for the rest.
in_background() {
    # shellcheck disable=SC2154 # set by `begin`
    if ((${#running[@]} >= jobs)); then wait_for_oldest; fi
    "$@" &
    running+=($!)
}

all_done() {
    while ((${#running[@]})); do wait_for_oldest; done
}

wait_for_oldest() {
    wait "${running[0]}" || { wait && exit 1; }
    running=("${running[@]:1}")
}
