"""Measuring a PSF on z stacks of beads."""
