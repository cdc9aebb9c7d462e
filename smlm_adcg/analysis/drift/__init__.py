"""Drift, measured on the sample's own structure or on beads, and taken out."""

from .correction import Drift, correct_drift, measure_drift

__all__ = ["Drift", "correct_drift", "measure_drift"]
