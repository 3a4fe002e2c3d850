"""Linear feature transforms: LDA and MLLT."""
