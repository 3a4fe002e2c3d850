"""The training steps that pass over a corpus other than by plain re-estimation."""

LEXICON = "rise low mid high\nfall high mid low\nhill low high low\n"
STEPS = [
    "init-linear all.feats --states 3",
    "init-entropic all.feats --states 3 --iterations 3",
    "cluster triphones.hmm all.feats --min-occupancy 1",
    "prior 0.hmm all.feats --alternations 1",
    "train-lda 0.hmm all.feats --context 1 --dimension 8 --iterations 1",
    "train-sat 0.hmm all.feats --iterations 2",
    "train-map 0.hmm all.feats --fmllr --iterations 1",
]
