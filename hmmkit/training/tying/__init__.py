"""Phones in context, state tying and smoothing (Choi, Lee and Lee)."""
