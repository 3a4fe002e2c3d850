"""Supervision, graphs and the search kernel."""
