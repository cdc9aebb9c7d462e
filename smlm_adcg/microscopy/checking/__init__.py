"""Holding a fit against the raw frames, by a test that shares neither its background nor its noise law."""
