"""HTK's models, features, labels and networks."""
