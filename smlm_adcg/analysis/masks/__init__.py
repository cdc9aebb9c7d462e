"""Regions that a user drew, and the rows inside them."""
