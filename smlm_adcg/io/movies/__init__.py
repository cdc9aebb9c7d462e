"""Movies as microscopes write them."""

from ..units import check_pixel_size
from .movie import Movie
from .opening import group_movies, movie_name, open_movie

__all__ = ["Movie", "check_pixel_size", "group_movies", "movie_name", "open_movie"]
