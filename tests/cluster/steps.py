"""The training steps that pass over a corpus other than by plain re-estimation."""

LEXICON = "rise low mid high\nfall high mid low\nhill low high low\n"
SHARDED_STEPS = [
    "expand phones.hmm all.feats --across-words",
    "cluster triphones.hmm all.feats --min-occupancy 1",
    "prior 0.hmm all.feats --alternations 1",
    "prior triphones.hmm all.feats --by context",
    "train-lda 0.hmm all.feats --context 1 --dimension 8 --iterations 1",
    "train-sat 0.hmm all.feats --iterations 2",
]
STEPS = [
    "init-linear all.feats --states 3",
    "init-entropic all.feats --states 3 --iterations 3",
    *SHARDED_STEPS,
    "train-map 0.hmm all.feats --fmllr --iterations 1",
]
