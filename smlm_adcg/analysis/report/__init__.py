"""The quality report: what is measured of a table, and the page that shows it."""
