"""A table on its movie, in napari. Only `window` imports napari.

The window's coordinates are the movie's: frames from 0, and camera pixels with the first one's centre at 0.
"""
