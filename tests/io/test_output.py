import errno
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from io_helpers import localizations

from smlm_adcg import InputError, write_table
from smlm_adcg.io.output import atomic_path, check_output, together
from smlm_adcg.io.patient_file import PatientFile

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes or limits on file size")


@posix
def test_refusals(tmp_path):
    source = tmp_path / "a.csv"
    source.touch()
    (tmp_path / "link.csv").symlink_to(source)
    os.mkfifo(tmp_path / "pipe")
    for name, overwrite, message in [
        ("link.csv", True, "is an input"),
        (".", True, "a folder"),
        ("pipe", True, "not an ordinary file"),
        ("absent/b.csv", True, "does not exist"),
        ("x" * 300, True, "too long"),
    ]:
        with pytest.raises(InputError, match=message):
            check_output(tmp_path / name, overwrite=overwrite, inputs=[source])
    with pytest.raises(InputError, match="--overwrite"):
        check_output(source, overwrite=False)


def test_a_read_only_folder(tmp_path, monkeypatch):
    def refuse(*_, **__):  # permissions would not stop the superuser
        raise OSError(errno.EROFS, "Read-only file system")

    check_output(tmp_path / "a.csv", overwrite=False)
    assert not list(tmp_path.iterdir())
    monkeypatch.setattr(Path, "touch", refuse)
    with pytest.raises(InputError, match=r"read-only.*-o"):
        check_output(tmp_path / "a.csv", overwrite=False)


def test_a_failure_keeps_the_old_file_and_names_it(tmp_path):
    path = tmp_path / ("细" * 80 + ".csv")
    path.write_text("old")
    with pytest.raises(OSError) as caught, atomic_path(path) as temporary:
        temporary.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert (caught.value.filename, path.read_text(), list(tmp_path.iterdir())) == (str(path), "old", [path])


@pytest.mark.parametrize("failing", ["none", "writing", "replacing"])
def test_files_appear_together_or_not_at_all(tmp_path, monkeypatch, failing):
    def replace(source, target, real=os.replace):
        if failing == "replacing" and Path(target).name == "c":
            raise PermissionError(errno.EACCES, "In use", str(source))
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    (tmp_path / "a").write_text("old")
    with suppress(OSError), together():
        for name in "abc":
            with atomic_path(tmp_path / name) as temporary:
                temporary.write_text("new")
        if failing == "writing":
            raise OSError(errno.ENOSPC, "No space left on device")
    found = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert found == (dict.fromkeys("abc", "new") if failing == "none" else {"a": "old"})


@posix
def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link.png").symlink_to(tmp_path / "real.png")
    with atomic_path(tmp_path / "link.png") as temporary:
        assert temporary.suffix == ".png"
        temporary.write_text("new")
    assert (tmp_path / "real.png").read_text() == "new"


def test_a_file_system_that_numbers_no_file(tmp_path, monkeypatch):
    def unnumbered(path, real=os.stat, **options):
        mode, _, *rest = found = real(path, **options)
        return os.stat_result((mode, 0, *rest), {"st_mtime_ns": found.st_mtime_ns})

    for name in ("in.csv", "out.csv"):
        (tmp_path / name).write_text("x")
    (tmp_path / "sub").mkdir()
    monkeypatch.setattr(os, "stat", unnumbered)
    check_output(tmp_path / "out.csv", overwrite=True, inputs=[tmp_path / "in.csv"])
    with pytest.raises(InputError, match="is an input"):
        check_output(tmp_path / "sub/../in.csv", overwrite=True, inputs=[tmp_path / "in.csv"])


def test_a_short_write_without_a_cause_names_the_file(tmp_path):
    with pytest.raises(OSError, match="9 requested") as caught, atomic_path(tmp_path / "a.tif"):
        raise OSError("9 requested and 0 written")
    assert (caught.value.filename, list(tmp_path.iterdir())) == (str(tmp_path / "a.tif"), [])


def test_what_could_not_be_written_can_be_read_back(tmp_path):
    with PatientFile(tmp_path / "a") as file:
        file.write(b"abcd")
        file.failure = OSError(errno.ENOSPC, "No space left on device")
        file.seek(2)
        file.write(b"XYZ")
        file.seek(1)
        file.readinto(found := bytearray(6))
        assert found == b"bXYZ\0\0"
        with pytest.raises(OSError, match="No space"):
            file.check()


FULL_DISK = """
import os, resource, numpy, tifffile
from smlm_adcg import read_table, write_table
from smlm_adcg.io.output import atomic_path

def picture(table, name):
    with atomic_path(name) as path:
        tifffile.imwrite(path, numpy.ones((500, 500)))

table = read_table("in.csv", pixel_size_nm=100)
for limit in (0, 1000, 50_000, 150_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    for name, write in (("a.hdf5", write_table), ("a.csv", write_table), ("a.tif", picture)):
        try:
            write(table, name)
        except OSError as error:
            print(error.errno, error.filename, *os.listdir())
"""


@posix
def test_a_full_disk_is_one_error_that_names_the_file(tmp_path):
    write_table(localizations(5000), tmp_path / "in.csv")
    result = subprocess.run([sys.executable, "-B", "-c", FULL_DISK], cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.splitlines() == [f"{errno.EFBIG} a.{suffix} in.csv" for suffix in ("hdf5", "csv", "tif")] * 4
