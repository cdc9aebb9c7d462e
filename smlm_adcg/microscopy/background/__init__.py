"""The light that comes from no emitter: a steady image that holds no spot, and a haze that each frame has to itself."""
