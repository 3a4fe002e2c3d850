"""Scoring, significance, corpus checks and reports."""
