"""Training what keyword spotting and rejection need: the background model and the detector."""
