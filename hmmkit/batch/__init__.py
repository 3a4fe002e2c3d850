"""Training as separate batch jobs: accumulate statistics, merge shards, update the model."""
