"""A config's `steps:`, which carry a table from the fit to a figure."""
