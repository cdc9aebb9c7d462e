import pickle
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from optics_helpers import true_shape
from scipy.interpolate import CubicSpline

from smlm_adcg import InputError
from smlm_adcg.microscopy.psf.astigmatic import AstigmaticPsf
from smlm_adcg.microscopy.psf.files import read_psf, write_psf

PSF = AstigmaticPsf.from_defocus(pixel_size_nm=100, sigma_px=1.3, focal_offset_nm=250, depth_nm=400, z_max_nm=600)


@given(st.lists(st.floats(50, 200), min_size=4, max_size=12))
def test_curves_are_scipys_splines(steps):
    knots = np.cumsum(steps) - np.sum(steps) / 2
    psf = AstigmaticPsf(100, knots, *true_shape(knots))
    z = np.linspace(*psf.z_range_nm, 57)
    np.testing.assert_allclose(psf.shape_at(z), CubicSpline(knots, true_shape(knots), axis=1)(z), atol=1e-9)


def test_the_ideal_lens_follows_its_formula_and_holds_still_outside_its_range():
    z = np.linspace(-600, 600, 97)
    np.testing.assert_allclose(PSF.shape_at(z)[:2], true_shape(z)[:2], atol=1e-5)
    assert not np.any(PSF.shape_at(z)[2:])
    np.testing.assert_array_equal(PSF.shape_at([-5000, 5000]), PSF.shape_at([-600, 600]))


def test_a_psf_survives_its_file_and_pickling(tmp_path):
    psf = replace(PSF, halo=(0.1, -0.2, 0.3, 0, 1e-5), misfit=1e-3)
    write_psf(psf, tmp_path / "psf.yaml", measured={"beads": 3})
    assert read_psf(tmp_path / "psf.yaml") == psf == pickle.loads(pickle.dumps(psf))
    with pytest.raises(InputError, match="exists"):
        write_psf(PSF, tmp_path / "psf.yaml")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"z_nm": PSF.z_nm[::-1]}, "does not rise"),
        ({"z_nm": np.array(PSF.z_nm) / 1000}, "not in µm"),
        ({"sigma_x_px": np.array(PSF.sigma_x_px) * 100}, "in pixels"),
        ({"sigma_x_px": PSF.sigma_y_px}, "no astigmatism"),
        ({"sigma_x_px": PSF.sigma_x_px[1:]}, "one for each z"),
        ({"shift_x_px": [float("nan")] * 41}, "finite"),
        ({"shift_x_px": [40] * 41}, "not in nm"),
        ({"shift_y_px": 3}, "list of numbers"),
        ({"halo": (0.1, 0.2)}, "leave both out"),
        ({"misfit": -1}, "leave both out"),
        ({"pixel_size_nm": 0.1}, "in nm"),
    ],
)
def test_impossible_curves_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        AstigmaticPsf(**asdict(PSF) | change)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version: 1", "version: 2", "Upgrade"),
        ("model: astigmatic-gaussian", "model: spline", "Upgrade"),
        ("format: smlm-adcg-psf", "", "not a PSF file"),
        ("shift_x_px", "shiftx_px", "shift_x_px"),
        ("pixel_size_nm: 100.0", "", "'pixel_size_nm' is missing"),
        ("pixel_size_nm: 100.0", "pixel_size_nm: large", "'large'"),
    ],
)
def test_a_wrong_file_is_refused_by_name(tmp_path, old, new, message):
    path = tmp_path / "lens.yaml"
    write_psf(PSF, path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"lens.yaml.*{message}"):
        read_psf(path)
