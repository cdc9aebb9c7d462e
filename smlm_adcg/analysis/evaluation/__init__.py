"""Scoring a table against the truth."""
