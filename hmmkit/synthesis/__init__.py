"""Synthetic speech corpora, by eSpeak NG."""
