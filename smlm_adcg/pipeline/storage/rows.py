"""CSV rows whose ids are still open.

A row's id depends on every chunk before it. So a worker formats all else and leaves `%d` for the id, and the one
process that writes the table only fills those in, which is several times quicker than formatting the rows.
"""

from __future__ import annotations

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

_LEADING_ID = re.compile(rb"\n\d+,")


class Rows(NamedTuple):
    template: bytes
    n_rows: int

    @classmethod
    def without_ids(cls, lines: bytes) -> Rows:
        """From whole lines of numbers that have no id column."""
        return cls((b"%d," + lines.replace(b"\n", b"\n%d,"))[: -len(b"%d,")], lines.count(b"\n"))

    @classmethod
    def with_old_ids(cls, lines: bytes) -> Rows:
        """From whole lines of numbers that begin with an id."""
        template, n_rows = _LEADING_ID.subn(b"\n%d,", b"\n" + lines)
        return cls(template[1:], n_rows)

    def cut(self, counts: np.ndarray) -> list[Rows]:
        """Into runs of these lengths."""
        line_starts = np.append(0, np.flatnonzero(np.frombuffer(self.template, np.uint8) == ord("\n")) + 1)
        bounds = pairwise(line_starts[np.append(0, np.cumsum(counts))].tolist())
        return [Rows(self.template[a:b], count) for (a, b), count in zip(bounds, counts.tolist(), strict=True)]

    def numbered(self, first_id: int) -> bytes:
        return self.template % tuple(range(first_id, first_id + self.n_rows))
