"""Drift, measured on the sample's own structure or on beads, and taken out."""

from .correction import correct_drift, measure_drift
from .result import Drift

__all__ = ["Drift", "correct_drift", "measure_drift"]
