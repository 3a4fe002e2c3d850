"""Statistics, passes over a corpus and the update that all trainers share. Each method is a subpackage."""
