"""What a real window shows, measured on its screenshots. Run with `make test-window`."""

import os
from importlib.util import find_spec

import numpy as np
import pytest
from scipy import ndimage
from smlm_adcg_cli.actions.view import has_screen
from viewer_helpers import PIXEL_NM, ROI, SHAPE, fitted, true_places

from smlm_adcg import InputError, analysis
from smlm_adcg.viewer.scene import read_scene

if not (find_spec("napari") and has_screen()) and not os.environ.get("ADCG_NEEDS_WINDOW"):
    pytest.skip("needs the extra `view` and a screen", allow_module_level=True)

import napari
from qtpy.QtWidgets import QApplication

from smlm_adcg.viewer.window import open_window


@pytest.fixture(autouse=True)
def closed_afterwards():
    yield
    napari.Viewer.close_all()


def places_on_screen(viewer, layer):
    """The centres of what one layer shows, from left to right, as (y, x) in the screen's pixels."""
    viewer.canvas.overlays.text.visible = False
    for other in viewer.layers:
        other.visible = other is layer
    for _ in range(3):  # the first drawing chooses the picture's level
        QApplication.processEvents()
        shot = viewer.screenshot(flash=False)
    light = np.maximum(shot[..., :3].sum(axis=2) - 60.0, 0)
    labels, count = ndimage.label(light)
    places = np.array(ndimage.center_of_mass(light, labels, range(1, count + 1))).reshape(-1, 2)
    return places[np.argsort(places[:, 1])]


@pytest.mark.parametrize("flags", [(), ("--roi", ROI, "--frames", "3..")], ids=["whole", "roi"])
def test_crosses_lie_on_their_spots(tmp_path, flags):
    viewer = open_window(read_scene([fitted(tmp_path, *flags)]))
    movie, _, crosses = viewer.layers
    movie.contrast_limits = (100, 2500)  # so that no spot saturates
    for frame in (5, 0, 17):
        viewer.dims.set_point(0, frame)
        spots, marks = places_on_screen(viewer, movie), places_on_screen(viewer, crosses)
        assert len(spots) == 3
        if flags:
            spots = spots[1:] if frame >= 2 else spots[:0]
        np.testing.assert_allclose(marks, spots, atol=0.15 * viewer.scene.camera.zoom)  # of a camera pixel
        assert crosses.features["frame"].tolist() == [frame + 1] * len(spots)


def test_the_picture_lies_under_the_crosses_at_every_zoom(tmp_path):
    table = fitted(tmp_path, "--roi", ROI)
    rows, _ = analysis.read_with_provenance(table)
    rows[rows["frame"] == 1].to_csv(table, index=False)
    viewer = open_window(read_scene([table]))
    _, picture, crosses = viewer.layers
    levels = set()
    for zoom in (8, 50, 400):
        viewer.scene.camera.center, viewer.scene.camera.zoom = true_places(0)[1] - 0.3, zoom
        marks = places_on_screen(viewer, crosses)
        assert len(marks)
        np.testing.assert_allclose(places_on_screen(viewer, picture), marks, atol=1)  # of the screen's pixels
        levels.add(picture.data_level)
    assert len(levels) == 3


def test_a_dropped_table_opens_and_a_shape_drawn_on_its_picture_is_a_mask(tmp_path):
    table, viewer = fitted(tmp_path, "--roi", ROI), napari.Viewer()
    _, picture, crosses = viewer.open(table, plugin="smlm-adcg")
    viewer.dims.set_point(0, 4)
    np.testing.assert_allclose(np.sort(crosses.data, axis=0) + 0.5, true_places(4)[1:], atol=0.05)
    viewer.layers.selection.active = picture
    viewer.window._qt_viewer.layerButtons.newShapesButton.click()
    shapes = viewer.layers[-1]
    shapes.add_rectangles([shapes.world_to_data(corner) for corner in ((4, 13.5, 20), (4, 30, 29.5))])
    shapes.save(str(tmp_path / "shapes.csv"))
    rows, _ = analysis.read_with_provenance(table)
    expected = rows[(rows["y [nm]"] > 14 * PIXEL_NM) & (rows["x [nm]"] < 30 * PIXEL_NM)]
    assert len(expected) and analysis.mask_rows(rows, tmp_path / "shapes.csv")["id"].tolist() == expected["id"].tolist()


def test_a_long_movie_is_not_read_whole_for_the_3d_view_and_the_window_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr("smlm_adcg.viewer.lazy.MOST_BYTES", 2 * SHAPE[0] * SHAPE[1])  # one frame
    viewer = open_window(read_scene([fitted(tmp_path)]))
    viewer.dims.roll()
    viewer.dims.roll()
    with pytest.raises(InputError, match="2D view"):
        viewer.dims.ndisplay = 3
    viewer.dims.ndisplay = 2
    viewer.dims.set_point(0, 9)
    viewer.layers[0].contrast_limits = (100, 2500)
    spots, marks = (places_on_screen(viewer, layer) for layer in viewer.layers[::2])
    assert len(spots) == 3
    np.testing.assert_allclose(marks, spots, atol=0.15 * viewer.scene.camera.zoom)
