"""`train`: from a corpus to a good model, with every choice made from the data."""
