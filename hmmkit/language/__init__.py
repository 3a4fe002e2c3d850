"""Lexicons, grammars, n-grams and pronunciation rules."""
