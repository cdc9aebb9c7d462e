"""Low-rank matrix completion. See docs/matrix-completion.md."""

from ...io.ratings.files import read_ratings, read_split
from ...io.ratings.matrix import Ratings
from .fitting import Completion, complete
from .matrix import CompletedMatrix
from .settings import CompletionSettings

__all__ = ["CompletedMatrix", "Completion", "CompletionSettings", "Ratings", "complete", "read_ratings", "read_split"]
