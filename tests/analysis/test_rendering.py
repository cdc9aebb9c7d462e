import re

import numpy as np
import pandas as pd
import pytest
import tifffile
from analysis_helpers import in_pixels
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy.stats import norm

from smlm_adcg import InputError
from smlm_adcg.analysis import render
from smlm_adcg.analysis.rendering import grid


def table_of(x, y, **columns):
    return pd.DataFrame({"x [nm]": x, "y [nm]": y} | {f"{name} [nm]": value for name, value in columns.items()})


def scatter(n=500, seed=0):
    return table_of(*np.random.default_rng(seed).uniform([-300, 1000], [2000, 2500], (n, 2)).T)


@given(st.integers(0, 1000), st.floats(3, 300))
def test_histogram_equals_numpys_and_loses_no_row(seed, pixel_nm):
    table = scatter(seed=seed)
    picture = render(table, pixel_nm=pixel_nm, method="histogram")
    edges = [
        start + pixel_nm * np.arange(n + 1) for start, n in zip(picture.origin[::-1], picture.counts.shape, strict=True)
    ]
    np.testing.assert_array_equal(picture.counts, np.histogram2d(table["y [nm]"], table["x [nm]"], edges)[0])
    assert picture.counts.sum() == picture.n_drawn == len(table)


def test_gaussians_are_integrated_over_pixels_with_each_rows_uncertainty():
    table = table_of([103.0, 310.0], [77.0, 141.5], uncertainty_xy=[8.0, 20.0])
    picture = render(table, pixel_nm=10, region_nm=(0, 0, 420, 250))
    expected = sum(
        np.outer(np.diff(norm.cdf(np.arange(26) * 10, y, sigma)), np.diff(norm.cdf(np.arange(43) * 10, x, sigma)))
        for x, y, sigma in table.to_numpy()
    )
    np.testing.assert_allclose(picture.counts, expected, atol=2e-5)


def test_unusable_uncertainties_neither_lose_rows_nor_flood_the_picture():
    picture = render(scatter(6).assign(**{"uncertainty_xy [nm]": [10, 10, 0, np.nan, -1, 1e9]}))
    assert picture.counts.sum() == pytest.approx(6, rel=1e-3)
    assert max(picture.counts.shape) < 600


def test_a_stray_row_does_not_shrink_the_picture_to_a_dot():
    picture = render(pd.concat([scatter(2000), table_of([1e12], [5.0])]))
    assert (picture.pixel, picture.n_drawn) == (5, 2000)


def test_scale_bar_has_the_length_that_it_should(tmp_path):
    render(table_of([10.0], [10.0]), pixel_nm=10, region_nm=(0, 0, 9000, 4000)).save(tmp_path / "p.png")
    white = (np.asarray(Image.open(tmp_path / "p.png")) == 255).all(axis=2)
    assert white.shape == (400, 900)
    assert white[200:].sum(axis=1).max() == 100  # 1000 nm


def test_depth_is_the_mean_z_and_shows_as_colour():
    table = table_of([105.0, 305.0, 505.0, 505.0], [55.0] * 4, z=[-300.0, 300.0, -100.0, 200.0])
    picture = render(table, pixel_nm=10, region_nm=(0, 0, 600, 100), z_range_nm=(-300, 300))
    np.testing.assert_allclose(picture.depth_nm[5, [10, 30, 50]], [-300, 300, 50], atol=1e-3)
    colours = np.asarray(picture.to_image(labels=False))
    assert (colours[5, 10].argmax(), colours[5, 30].argmax()) == (2, 0)  # blue below, red above
    assert render(table, z_range_nm=(0, 400)).n_drawn == 2


def test_a_column_of_zeros_is_no_depth():
    assert render(scatter().assign(**{"z [nm]": 0.0})).depth_nm is None


def test_tiff_is_calibrated_for_imagej(tmp_path):
    table = scatter().assign(**{"z [nm]": np.linspace(-199, 199, 500)})
    picture = render(table, pixel_nm=20, method="histogram", z_range_nm=(-200, 200), z_step_nm=100)
    picture.save(tmp_path / "p.TIF")
    with tifffile.TiffFile(tmp_path / "p.TIF") as file:
        counts, metadata, resolution = file.asarray(), file.imagej_metadata, file.pages[0].resolution
    assert (metadata["unit"], metadata["slices"], metadata["spacing"], resolution) == ("um", 4, 0.1, (50, 50))
    assert counts.dtype == np.float32
    assert counts.sum(axis=(1, 2)).tolist() == [125] * 4
    x, y, _ = table.iloc[0]
    assert counts[0, int(y / 20 + metadata["yorigin"]), int(x / 20 + metadata["xorigin"])] >= 1


@pytest.mark.parametrize("method", ["gaussian", "histogram"])
def test_a_picture_too_large_is_refused_with_a_pixel_that_fits(monkeypatch, method):
    monkeypatch.setattr(grid, "memory_bytes", lambda: 10_000_000)
    with pytest.raises(InputError, match="too large") as refusal:
        render(scatter(), pixel_nm=0.01, method=method)
    fitting = float(re.search(r"--pixel ([\d.]+)", str(refusal.value))[1])
    assert 25_000 < render(scatter(), pixel_nm=fitting, method=method).counts.size <= 250_000


def test_a_table_in_pixels_gives_the_same_picture_and_takes_no_nm():
    table = in_pixels(scatter(), 100)
    picture = render(table)
    assert (picture.unit, picture.pixel) == ("px", 0.05)
    np.testing.assert_allclose(picture.counts, render(scatter()).counts, atol=1e-6)
    with pytest.raises(InputError, match="--pixel-size"):
        render(table, pixel_nm=10)


@pytest.mark.parametrize(
    "options",
    [
        {"pixel_nm": 0},
        {"pixel_nm": float("nan")},
        {"method": "dots"},
        {"method": "histogram", "sigma_nm": 5},
        {"region_nm": (0, 0, -1, 5)},
        {"z_range_nm": (5, 1)},
        {"z_step_nm": 50},
        {"view": "xz"},
        {"gamma": 0},
        {"contrast": (1,)},
        {"contrast": (0, 1, 0, 2)},
        {"colour_map": "gray", "colours": ["red"]},
    ],
)
def test_bad_settings_are_refused(options):
    with pytest.raises(InputError):
        render(scatter(), **options)


def dots(*counts):
    """Pixels of 10 nm in a row, that hold these numbers of rows."""
    x = np.repeat(np.arange(len(counts)) * 10 + 5.0, counts)
    return table_of(x, np.full(len(x), 5.0))


def shown(table, **options):
    picture = render(table, pixel_nm=10, method="histogram", region_nm=(0, 0, 40, 10), **options)
    return np.asarray(picture.to_image(labels=False))[0].tolist()


def test_contrast_gamma_and_colour_map():
    grey = shown(dots(1, 2, 5, 9), contrast=(1, 5), gamma=0.5, colour_map="Gray")
    assert grey == [[level] * 3 for level in (0, 128, 255, 255)]


def test_channels_add_up_each_with_its_own_colour_and_contrast():
    tables = [dots(2, 0, 2, 1), dots(0, 4, 4, 1)]
    assert shown(tables, contrast=(0, 2, 0, 4), gamma=1) == [[0, 255, 0], [255, 0, 255], [255] * 3, [64, 128, 64]]
    assert shown(tables, colours=["#ff8000", "red"])[:3] == [[255, 128, 0], [255, 0, 0], [255, 128, 0]]


def test_channels_are_an_imagej_composite_that_covers_both(tmp_path):
    tables = [scatter(n, n).assign(**{"z [nm]": np.linspace(low, 190, n)}) for n, low in ((100, -190), (40, 10))]
    tables[1]["x [nm]"] += 3000
    render(tables, method="histogram", pixel_nm=50, z_range_nm=(-200, 200), z_step_nm=200).save(tmp_path / "p.tif")
    with tifffile.TiffFile(tmp_path / "p.tif") as file:
        assert (file.series[0].axes, file.imagej_metadata["mode"]) == ("ZCYX", "composite")
        assert file.asarray().sum(axis=(2, 3)).tolist() == [[50, 0], [50, 40]]
        assert file.imagej_metadata["LUTs"][1][:, -1].tolist() == [255, 0, 255]


@pytest.mark.parametrize(("view", "centre"), [("xz", 300.0), ("yz", 150.0)])
def test_a_side_view_has_z_up_and_as_wide_as_its_uncertainty(view, centre):
    table = table_of([300.0, 300], [150.0, 900], z=[100.0, -50], uncertainty_xy=8.0, uncertainty_z=20.0)
    picture = render(table, view=view, pixel_nm=10, region_nm=(0, 0, 400, 400), z_range_nm=(-200, 300))
    down = -np.diff(norm.cdf(300 - np.arange(51) * 10, 100, 20))
    np.testing.assert_allclose(
        picture.counts, np.outer(down, np.diff(norm.cdf(np.arange(41) * 10, centre, 8))), atol=2e-5
    )


@pytest.mark.parametrize("corner", ["bottom-right", "bottom-left", "top-right", "top-left", "none"])
def test_the_scale_bar_can_be_moved_or_left_out(corner):
    picture = render(
        dots(1), region_nm=(0, 0, 9000, 4000), pixel_nm=10, colours=["red"], scale_bar=corner, scale_bar_nm=2500
    )
    white = (np.asarray(picture.to_image()) == 255).all(axis=2)
    quarters = {
        f"{v}-{h}": white[rows, columns].sum(axis=1).max()
        for v, rows in (("top", slice(200)), ("bottom", slice(200, None)))
        for h, columns in (("left", slice(450)), ("right", slice(450, None)))
    }
    assert quarters == {name: 250 * (name == corner) for name in quarters}


def test_the_cameras_field_sets_the_picture_unless_the_rows_lie_elsewhere():
    table = scatter()
    table.attrs = {"pixel_size_nm": 100, "width_px": 32, "height_px": 30}
    picture = render(table)
    assert (picture.origin, picture.counts.shape) == ((0, 0), (600, 640))
    assert render(table, tight=True).origin == render(scatter()).origin
    table["x [nm]"] += 50_000
    assert render(table).n_drawn == len(table)


def test_a_full_disk_is_an_error_that_names_the_file(tmp_path, monkeypatch):
    def short_write(*_, **__):
        raise OSError("4000 requested and 12 written")

    monkeypatch.setattr(tifffile, "imwrite", short_write)
    with pytest.raises(OSError, match=r"No space left.*p\.tif"):
        render(scatter()).save(tmp_path / "p.tif")
    assert not list(tmp_path.iterdir())
