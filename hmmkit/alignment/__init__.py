"""Aligning a transcript that may not match its recording, of any length."""
