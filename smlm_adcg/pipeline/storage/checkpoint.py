"""The CSV text of the chunks finished so far, in a form that survives a kill, a full disk or a power cut.

`KEY.csv` is the table itself, growing at its end. `KEY.journal` has one entry for the header and one per chunk: the
table's length and CRC-32 after it, and what the run's check has counted so far. Neither file is synced as it grows.
A resumed run reads the table against the journal and keeps what agrees. KEY stands for the movie and the settings, so
other runs never see these chunks.
"""

from __future__ import annotations

import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...microscopy.checking.tally import SIZE, Tally
from .rows import Rows

ENTRY = struct.Struct(f"<QI{8 * SIZE}sI")  # the tally has a CRC-32 of its own


class Checkpoint:
    def __init__(self, folder: Path, key: str, header: bytes) -> None:
        self.path = folder / f"{key}.csv"
        self.n_chunks = -1  # the header is the first entry, and no chunk
        self.n_rows = -1
        self.n_bytes = 0
        self.crc32 = 0
        self.tally = Tally()
        self._table = open(self.path, "a+b", buffering=0)  # noqa: SIM115 - open until close()
        self._journal = open(self.path.with_suffix(".journal"), "a+b", buffering=0)  # noqa: SIM115
        self._recover()
        if self.n_chunks < 0:
            self._append([header], 1, self.tally)

    def append(self, *pieces: Rows, tally: Tally | None = None) -> None:
        """One chunk. Its text is made a piece at a time, which needs little memory."""
        first_ids = accumulate((rows.n_rows for rows in pieces), initial=self.n_rows + 1)
        self._append(
            map(Rows.numbered, pieces, first_ids), sum(rows.n_rows for rows in pieces), self.tally + (tally or Tally())
        )

    def sync(self) -> None:
        with self._naming_the_file():
            os.fsync(self._table.fileno())

    def close(self) -> None:
        self._table.close()
        self._journal.close()

    def _append(self, texts: Iterable[bytes], n_lines: int, tally: Tally) -> None:
        n_bytes, crc32, counted = 0, self.crc32, tally.numbers.astype("<i8").tobytes()
        with self._naming_the_file():
            for text in texts:
                _write_all(self._table, text)
                n_bytes, crc32 = n_bytes + len(text), zlib.crc32(text, crc32)
            _write_all(self._journal, ENTRY.pack(self.n_bytes + n_bytes, crc32, counted, zlib.crc32(counted)))
        if n_bytes and hasattr(os, "posix_fadvise"):
            with suppress(OSError):  # starts the writing to disk, so that the last sync has little to do
                os.posix_fadvise(self._table.fileno(), self.n_bytes, n_bytes, os.POSIX_FADV_DONTNEED)
        self._count(n_bytes, n_lines, crc32, tally)

    def _count(self, n_bytes: int, n_lines: int, crc32: int, tally: Tally) -> None:
        self.n_chunks += 1
        self.n_rows += n_lines
        self.n_bytes += n_bytes
        self.crc32, self.tally = crc32, tally

    def _recover(self) -> None:
        size = os.fstat(self._table.fileno()).st_size
        entries = self.path.with_suffix(".journal").read_bytes()
        with open(self.path, "rb") as table:
            for end, crc32, counted, its_crc32 in ENTRY.iter_unpack(
                entries[: len(entries) - len(entries) % ENTRY.size]
            ):
                if not max(1, self.n_bytes) <= end <= size or zlib.crc32(counted) != its_crc32:
                    break
                text = table.read(end - self.n_bytes)
                if zlib.crc32(text, self.crc32) != crc32:
                    break
                self._count(len(text), text.count(b"\n"), crc32, Tally(np.frombuffer(counted, "<i8")))
        # On ext4, cutting a new file to nothing would make its close wait for the disk.
        if size > self.n_bytes:
            self._table.truncate(self.n_bytes)
        if len(entries) > (self.n_chunks + 1) * ENTRY.size:
            self._journal.truncate((self.n_chunks + 1) * ENTRY.size)

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.path)) from None


def _write_all(file: BinaryIO, data: bytes) -> None:
    view = memoryview(data)
    while view:
        view = view[file.write(view) :]
