"""A run's web page."""
