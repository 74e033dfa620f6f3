"""Runs a study: points are proposed, workers score them, and the scores are saved."""
