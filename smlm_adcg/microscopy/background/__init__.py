"""The light that comes from no emitter."""
