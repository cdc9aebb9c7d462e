import tempfile
import zlib
from contextlib import closing
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from smlm_adcg.pipeline.storage.checkpoint import Checkpoint
from smlm_adcg.pipeline.storage.rows import Rows

HEADER = b'"id","frame"\n'
chunk_lists = st.lists(st.lists(st.integers(0, 999), max_size=4), min_size=1, max_size=6)


def rows_of(chunk):
    return Rows.without_ids(b"".join(b"%d\n" % value for value in chunk))


def table_of(chunks):
    values = [value for chunk in chunks for value in chunk]
    return HEADER + "".join(f"{index},{value}\n" for index, value in enumerate(values, 1)).encode()


def finish(folder, chunks):
    with closing(Checkpoint(folder, "key", HEADER)) as checkpoint:
        found = checkpoint.n_chunks
        for chunk in chunks[found:]:
            checkpoint.append(rows_of(chunk))
    assert checkpoint.path.read_bytes() == table_of(chunks)
    assert (checkpoint.n_rows, checkpoint.crc32) == (sum(map(len, chunks)), zlib.crc32(table_of(chunks)))
    return found


@given(chunk_lists, st.integers(0, 6))
def test_a_second_run_goes_on_after_the_last_chunk(chunks, done):
    with tempfile.TemporaryDirectory() as folder:
        assert finish(Path(folder), chunks[:done]) == 0
        assert finish(Path(folder), chunks) == len(chunks[:done])


def test_any_cut_zeroing_or_flipped_byte_in_either_file_gives_the_same_table(tmp_path):
    chunks = [[1, 22], [], [333], [4, 5]]
    finish(tmp_path, chunks)
    for file in (tmp_path / "key.csv", tmp_path / "key.journal"):
        whole = file.read_bytes()
        for place in range(len(whole)):
            head, tail = whole[:place], whole[place:]
            for damaged in (head, head + bytes(len(tail)), head + bytes([tail[0] ^ 1]) + tail[1:]):
                file.write_bytes(damaged)
                finish(tmp_path, chunks)


def test_a_torn_chunk_costs_only_itself(tmp_path):
    finish(tmp_path, [[1], [2]])
    with open(tmp_path / "key.csv", "ab") as file:
        file.write(b"3,99")
    assert finish(tmp_path, [[1], [2], [3]]) == 2


def test_old_ids_are_replaced():
    assert Rows.with_old_ids(b"1,7,0.5\n2,7,-1.5\n").numbered(99) == b"99,7,0.5\n100,7,-1.5\n"
    assert Rows.with_old_ids(b"").numbered(1) == b""
