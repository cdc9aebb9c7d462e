"""The sensor: its noise law, per-pixel maps, bad pixels and saturation."""
