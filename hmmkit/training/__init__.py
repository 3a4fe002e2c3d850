"""The pass runner, statistics and the update that all trainers share, and the methods built on them."""
