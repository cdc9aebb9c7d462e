"""Fitting a calibrated movie, block by block and tile by tile."""
