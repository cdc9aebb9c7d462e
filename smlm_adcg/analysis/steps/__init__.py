"""The steps that carry a table from the fit to a figure: as commands take them, and as a config lists them."""
