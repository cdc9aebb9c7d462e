import json
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from optics_helpers import bead_stack, true_samples
from scipy.interpolate import CubicSpline

from smlm_adcg import InputError
from smlm_adcg.microscopy.psf.astigmatic import AstigmaticPsf
from smlm_adcg.microscopy.psf.files import read_psf, write_psf
from smlm_adcg.microscopy.psf.spline import SplinePsf

Z_NM = np.linspace(-400, 500, 37)
PSF = SplinePsf(100, Z_NM, true_samples(Z_NM, 10), 1e-4)
SMAPPY = {"format": "smappy-spline-calibration", "version": 1, "lateral_unit": "pixel", "axial_unit": "nm"}
SMAPPY |= {"coefficient_order": "64,z,y,x;16*pz+4*py+px", "dz": 25.0, "z0": 16.0}
PICASSO = {"model": "spline-3d", "z_center": 16.0, "z_step_nm": 25.0, "magnification_factor": 1.0, "pixelsize": 108}


def coefficients(reach_px, mirrored=False):
    """(z, y, x, pz, py, px) of the true PSF, in a unit of its own."""
    values = 17 * true_samples(Z_NM, reach_px, 1)[:, :, :: -1 if mirrored else 1]
    for axis in range(3):
        pieces = CubicSpline(np.arange(values.shape[axis]), values, axis=axis).c[::-1]
        values = np.moveaxis(pieces, (0, 1), (-1, axis))
    return values


def write_smappy(path, reach_px=13, **changes):
    values = coefficients(reach_px, changes.get("em_mirror", False))
    with h5py.File(path, "w") as file:
        file.attrs.update(SMAPPY | changes)
        file["coeff"] = np.moveaxis(values.reshape(*values.shape[:3], 64), -1, 0)
    return path


def write_picasso(path, reach_px=13, **changes):
    values = coefficients(reach_px)
    with h5py.File(path, "w") as file:
        file.attrs["metadata"] = json.dumps(PICASSO | changes)
        file["coefficients"] = values.reshape(64, *values.shape[2::-1])
    return path


def error(psf, scale=1.0):
    truth = true_samples(psf.z_nm / scale, psf.reach_px)
    return (np.abs(psf.samples - truth).max((1, 2)) / truth.max((1, 2))).max()


@pytest.mark.parametrize("pixel_size_nm", [100.0, None])
def test_a_spline_is_read_back_whatever_its_name(tmp_path, pixel_size_nm):
    write_psf(SplinePsf(pixel_size_nm, Z_NM, PSF.samples, 1e-4), tmp_path / "psf.yaml", measured={"beads": 3})
    psf = read_psf(tmp_path / "psf.yaml")
    assert (psf.pixel_size_nm, psf.misfit, psf.reach_px) == (pixel_size_nm, 1e-4, 10)
    assert np.array_equal(psf.samples, PSF.samples) and np.array_equal(psf.z_nm, Z_NM)


@given(factor=st.floats(0.5, 2) | st.floats(-2, -0.5), plane=st.integers(0, 36))
def test_scaling_moves_each_shape_to_its_new_depth(factor, plane):
    z_nm, scaled = Z_NM[plane], PSF.scaled_in_z(factor)
    assert np.array_equal(scaled.samples[np.abs(scaled.z_nm - factor * z_nm).argmin()], PSF.samples[plane])
    lens = AstigmaticPsf.from_defocus(pixel_size_nm=100, sigma_px=1.2, focal_offset_nm=300, depth_nm=400, z_max_nm=500)
    assert lens.scaled_in_z(factor).shape_at(factor * z_nm) == pytest.approx(lens.shape_at(z_nm))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": "smlm-adcg-camera-maps"}, "no PSF file"),
        ({"version": 2}, "Upgrade"),
        ({"misfit": np.array([None])}, "Pickled"),
        ({"misfit": np.zeros(2)}, "misfit is missing or malformed"),
        ({"z_nm": Z_NM**3}, "even steps"),
        ({"z_nm": Z_NM / 1000}, "µm"),
        ({"samples": PSF.samples[:, 1:-1, 1:-1]}, "4R"),
        ({"samples": PSF.samples * 100}, "photons"),
        ({"samples": PSF.samples * np.nan}, "not finite"),
        ({"pixel_size_nm": 0.1}, "in nm"),
    ],
)
def test_a_wrong_archive_is_refused(tmp_path, changes, message):
    write_psf(PSF, tmp_path / "good.npz")
    with np.load(tmp_path / "good.npz") as good:
        np.savez(tmp_path / "bad.npz", **dict(good) | changes)
    with pytest.raises(InputError, match=f"bad.npz.*{message}"):
        read_psf(tmp_path / "bad.npz")


@pytest.mark.parametrize("write", [lambda path: write_psf(PSF, path), write_smappy, write_picasso])
def test_a_cut_off_file_is_refused(tmp_path, write):
    write(path := tmp_path / "psf")
    path.write_bytes(path.read_bytes()[:50_000])
    with pytest.raises(InputError, match=r"not a whole|cut off"):
        read_psf(path)


@pytest.mark.parametrize(
    ("write", "changes", "pixel_size_nm"),
    [
        (write_smappy, {}, None),
        (write_smappy, {"em_mirror": True}, None),
        (write_picasso, {}, 108),
        (write_picasso, {"magnification_factor": 0.8}, 108),
    ],
)
def test_a_peers_table_keeps_its_orientation_centre_and_depths(tmp_path, write, changes, pixel_size_nm):
    psf, scale = read_psf(write(tmp_path / "psf.h5", **changes)), changes.get("magnification_factor", 1)
    assert (psf.pixel_size_nm, psf.z_range_nm) == (pixel_size_nm, (-400 * scale, 500 * scale))
    assert error(psf, scale) < 0.01


OFF_FOCUS = {"z_init": 20.0, "magnification_factor": 0.8}  # the sharpest plane lies 100 nm of stage from z = 0


def test_picasso_does_not_magnify_the_distance_of_its_sharpest_plane(tmp_path):
    psf = read_psf(write_picasso(tmp_path / "psf.h5", **OFF_FOCUS))
    assert psf.z_range_nm == pytest.approx((100 - 0.8 * 500, 100 + 0.8 * 400))


@pytest.mark.peers
def test_picasso_gives_our_planes_the_same_depths_but_for_the_sign(tmp_path):
    localize, pd = pytest.importorskip("picasso.localize"), pytest.importorskip("pandas")
    with h5py.File(write_picasso(tmp_path / "psf.h5", 5, **OFF_FOCUS)) as file:
        calibration = PICASSO | OFF_FOCUS | {"coefficients": np.float32(file["coefficients"])}
    calibration |= {"n_data": [11, 11, 37], "n_intervals": [10, 10, 36], "box": 11}
    spots = pd.DataFrame({"frame": [0, 1], "x": 20, "y": 20, "net_gradient": 1.0})
    at_the_ends = np.float32([[100, 0, 0, -plane, 10] for plane in (0, 36)])
    locs = localize.locs_from_fits_spline(spots, at_the_ends, 11, False, calibration)
    assert read_psf(tmp_path / "psf.h5").z_range_nm == pytest.approx(tuple(-locs["z"]))


def test_a_small_box_is_carried_on_without_a_step_and_trusted_less(tmp_path):
    small, large = (read_psf(write_picasso(tmp_path / f"{reach}.hdf5", reach)) for reach in (5, 13))
    assert true_samples(Z_NM, 5, 1).sum((1, 2)).min() < 0.96
    assert small.samples.sum((1, 2)) / 4 == pytest.approx(1, abs=0.015)
    assert error(small) < 0.04 and small.misfit > large.misfit


@pytest.mark.parametrize(
    ("write", "changes", "message"),
    [
        (write_smappy, {"version": 2}, "version is 2"),
        (write_smappy, {"format": "smappy-dual-color-calibration"}, "dual-color"),
        (write_smappy, {"dz": 0.01}, "z step in nm"),
        (write_picasso, {"model": "spline-2d"}, "spline-2d"),
        (write_picasso, {"z_step_nm": None}, "lacks a part"),
        (lambda path: h5py.File(path, "w").close(), {}, "no spline calibration"),
        (lambda path: path.write_bytes(b"MATLAB 5.0 MAT-file"), {}, "MATLAB"),
    ],
)
def test_other_files_of_the_peers_are_refused(tmp_path, write, changes, message):
    write(tmp_path / "psf.h5", **changes)
    with pytest.raises(InputError, match=f"psf.h5.*{message}"):
        read_psf(tmp_path / "psf.h5")


def test_our_own_files_need_no_heavy_import():
    code = "import sys, smlm_adcg.microscopy.psf.files; sys.exit(bool({'scipy', 'h5py', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.peers
@pytest.mark.parametrize(
    ("tool", "arguments"),
    [
        ("smappy-calibrate", "beads.tif --dz 25 --out psf.hdf5"),
        ("picasso", "spline-calibrate beads.tif -s 25 -b 15 -g 2000 -bl 100 -se 1 -px 100 -mf 1 -o psf.hdf5"),
    ],
)
def test_the_peers_own_calibrations(tmp_path, tool, arguments):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not on the PATH")
    tifffile.imwrite(tmp_path / "beads.tif", bead_stack(photons=1e5), imagej=True, metadata={"axes": "TYX"})
    subprocess.run([tool, *arguments.split()], cwd=tmp_path, check=True, capture_output=True)
    psf = read_psf(tmp_path / "psf.hdf5")
    assert psf.z_range_nm[0] <= -400 and psf.z_range_nm[1] >= 400
    assert error(psf) < 0.1  # a table with x and y swapped, or z turned round, is off by 0.5
