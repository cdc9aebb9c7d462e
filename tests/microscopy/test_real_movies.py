"""Public movies of real molecules, judged without truth by a test that shares no code with the fitter."""

import numpy as np
import pytest
import tifffile
from fitting_helpers import distances, localize, positions
from scipy import ndimage


def heights(movie, sigma_px):
    """Each frame's Laplacian of Gaussian, over the scatter nearby of its difference from the frame after next."""
    response = -np.array([ndimage.gaussian_laplace(frame, 1.4 * sigma_px) for frame in movie.astype(float)])
    steps = np.abs(response[2:] - response[:-2])
    scatter = [ndimage.uniform_filter(np.median(steps[phase::2], axis=0), 7) / 0.954 for phase in (0, 1)]
    return response / np.resize(scatter, response.shape)


def missed_and_baseless(movie, table, sigma_px):
    """The shares of the round peaks 10 scatters high that have no row, and of the rows under 1.5 scatters."""
    height, rows = heights(movie, sigma_px), positions(table)
    smooth = ndimage.gaussian_filter(movie.astype(float), (0, sigma_px, sigma_px))
    is_summit = smooth == ndimage.maximum_filter(smooth, (1, 9, 9))
    frame, y, x = np.nonzero((is_summit & (height > 10))[:, 6:-6, 6:-6])
    plain = np.column_stack([frame + 1, x + 6.5, y + 6.5])
    assert len(plain) > 300
    under_rows = height[tuple((rows - [1, 0, 0]).astype(int).T[[0, 2, 1]].clip(0, 255))]
    return np.mean(distances(plain, rows) > 2), np.mean(under_rows < 1.5)


@pytest.mark.parametrize(
    ("name", "sigma_px", "period"),
    [("real-tirf/edge.tif", 1.27, None), ("real-tirf/inside.tif", 1.27, None), ("real-alternating/movie.tif", 1.0, 2)],
)
def test_no_plain_molecule_is_lost_and_none_invented(public_data, name, sigma_px, period):
    movie = tifffile.imread(public_data / name)
    table = localize(movie)
    missed, baseless = missed_and_baseless(movie, table, sigma_px)
    assert missed < 0.03 and baseless < 0.02
    assert table.attrs["calibration"].get("period") == period
    assert not any("checked" in warning for warning in table.attrs["warnings"])


def test_a_crop_of_the_lit_half_gives_the_same_rows(public_data):
    movie = tifffile.imread(public_data / "real-tirf/edge.tif")
    whole, crop = positions(localize(movie)), positions(localize(movie, roi=(64, 0, 192, 150)))
    inner = [rows[(rows[:, 1] > 72) & (rows[:, 2] < 142)] for rows in (whole, crop)]
    assert len(inner[1]) == pytest.approx(len(inner[0]), rel=0.05)
    assert np.mean(distances(inner[0], crop) < 0.5) > 0.93
