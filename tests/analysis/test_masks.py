import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image
from pipeline_helpers import adcg
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi

from smlm_adcg import InputError, read_table, write_table
from smlm_adcg.analysis import mask_rows, render
from smlm_adcg.analysis.steps.plan import check_steps, parse_steps, run_steps, steps_to_yaml

IMAGEJ = Path(__file__).with_name("imagej")
PIXEL_NM, WIDTH, HEIGHT = 130, 60, 40
CAMERA = {"pixel_size_nm": PIXEL_NM, "width_px": WIDTH, "height_px": HEIGHT}
SHAPES_HEADER = "index,shape-type,vertex-index,axis-0,axis-1\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table_at(x_px, y_px, **attrs):
    table = pd.DataFrame({"id": range(len(x_px)), "frame": 1, "x [nm]": x_px * PIXEL_NM, "y [nm]": y_px * PIXEL_NM})
    table.attrs = CAMERA | attrs
    return table


def scattered(**attrs):
    """The table, and its x and y in camera pixels."""
    x, y = np.random.default_rng(0).uniform(0, (WIDTH, HEIGHT), (20_000, 2)).T
    return table_at(x, y, **attrs), x, y


def assert_kept(kept, expected):
    assert expected.sum() > 50
    np.testing.assert_array_equal(kept["id"], np.flatnonzero(expected))


def write_polygon(path, corners, **fields):
    roi = ImagejRoi.frompoints(np.array(corners))
    for name, value in fields.items():
        setattr(roi, name, value)
    roi.tofile(path)


def write_shapes(path, *shapes):
    lines = [f"{i},{kind},{j},{y},{x}\n" for i, (kind, ring) in enumerate(shapes) for j, (y, x) in enumerate(ring)]
    Path(path).write_text(SHAPES_HEADER + "".join(lines))


def test_imagejs_regions_hold_the_pixels_that_imagej_fills():
    filled = np.asarray(Image.open(IMAGEJ / "regions.png")).ravel()
    y, x = np.indices((HEIGHT, WIDTH)).reshape(2, -1)
    centres = table_at(x + 0.4999, y + 0.5)  # ImageJ counts a centre on a right edge as inside
    kept = mask_rows(centres, IMAGEJ / "regions.zip")
    assert_kept(kept, filled > 0)
    np.testing.assert_array_equal(kept["region"], filled[filled > 0])
    oval = mask_rows(centres, IMAGEJ / "oval.roi")
    assert_kept(oval, filled == 2)
    assert "region" not in oval and "taken as drawn on the movie" in oval.attrs["warnings"][0]
    tifffile.imwrite("movie.tif", np.zeros((5, HEIGHT, WIDTH), np.uint16))
    told = mask_rows(centres, IMAGEJ / "oval.roi", drawn_on="movie.tif")
    assert told.equals(oval) and "warnings" not in told.attrs


@pytest.mark.parametrize("kind", ["tif", "float.tif", "png", "rgb.png", "bit.png"])
def test_a_mask_image_in_camera_pixels(kind):
    table, x, y = scattered()
    mask = np.zeros((HEIGHT, WIDTH), np.float32 if "float" in kind else np.uint8)
    mask[5:12, 30:50] = 255
    image = Image.fromarray(mask)
    image.convert({"rgb.png": "RGB", "bit.png": "1"}.get(kind, image.mode)).save(f"m.{kind}")
    kept = mask_rows(table, f"m.{kind}")
    assert_kept(kept, (x > 30) & (x < 50) & (y > 5) & (y < 12))
    assert "region" not in kept and kept.attrs == CAMERA


def test_labels_on_the_fitted_part_of_a_table_in_pixels():
    _, x, y = scattered()
    table = pd.DataFrame({"id": range(len(x)), "x [px]": x, "y [px]": y})
    table.attrs = {"width_px": WIDTH, "height_px": HEIGHT, "field_px": (20, 10, 30, 16)}
    labels = np.zeros((16, 30), np.uint16)
    labels[:4, :5], labels[:4, 5:9] = 7, 300
    tifffile.imwrite("m.tif", labels)
    kept = mask_rows(table, "m.tif")
    assert_kept(kept, (x > 20) & (x < 29) & (y > 10) & (y < 14))
    np.testing.assert_array_equal(kept["region"], np.where(kept["x [px]"] < 25, 7, 300))


def test_masks_drawn_on_a_picture_of_a_region():
    table, x, y = scattered()
    render(table, pixel_nm=13, region_nm=(1300, 2600, 3900, 1950)).save("p.tif")
    mask = np.zeros((150, 300), np.uint8)
    mask[20:73, 105:200] = 1
    tifffile.imwrite("m.tif", mask)
    write_polygon("m.roi", [(105, 20), (200, 20), (200, 73), (105, 73)])
    for name in ("m.tif", "m.roi"):
        assert_kept(mask_rows(table, name, drawn_on="p.tif"), (x > 20.5) & (x < 30) & (y > 22) & (y < 27.3))
    with pytest.raises(InputError, match=r"x = 105\.\.200 .* is 60 × 40 pixels.*--drawn-on"):
        mask_rows(table, "m.roi")
    with pytest.raises(InputError, match="neither a TIFF as adcg render writes it"):
        mask_rows(table, "m.roi", drawn_on="m.tif")
    with pytest.raises(InputError, match=r"is 60 × 40 pixels, but p.tif is 300 × 150"):
        mask_rows(table, IMAGEJ / "regions.png", drawn_on="p.tif")


def test_a_side_view_takes_no_mask():
    table, x, _ = scattered()
    render(table.assign(**{"z [nm]": x * 10}), pixel_nm=50, view="xz").save("side.tif")
    with pytest.raises(InputError, match="from the side"):
        mask_rows(table, IMAGEJ / "oval.roi", drawn_on="side.tif")


def test_a_mask_that_states_its_scale_covers_the_field_or_is_refused():
    table, x, y = scattered(field_px=(20, 10, 30, 16))
    fitted = table[(x > 20) & (x < 50) & (y > 10) & (y < 26)]
    mask = np.zeros_like(render(fitted, pixel_nm=26).counts, np.uint8)
    mask[:33, 12:] = 255
    scale = {"imagej": True, "resolution": (1000 / 26,) * 2, "metadata": {"unit": r"\u00B5m"}}  # as ImageJ saves it
    tifffile.imwrite("m.tif", mask, **scale)
    assert_kept(mask_rows(table, "m.tif"), (x > 22.4) & (x < 50) & (y > 10) & (y < 16.6))
    tifffile.imwrite("cropped.tif", mask[1:], **scale)
    with pytest.raises(InputError, match=r"150 × 79 pixels, but .* 150 × 80"):
        mask_rows(table, "cropped.tif")
    tifffile.imwrite("by-chance.tif", mask[:HEIGHT, :WIDTH], **scale)
    assert "states pixels of 26 nm" in mask_rows(table, "by-chance.tif").attrs["warnings"][0]


@pytest.mark.parametrize(("height", "width"), [(WIDTH, HEIGHT), (2 * HEIGHT, 2 * WIDTH), (HEIGHT, WIDTH + 1)])
def test_a_mask_of_the_wrong_size_is_refused_with_both_sizes(height, width):
    write_table(scattered()[0], "t.hdf5")
    tifffile.imwrite("m.tif", np.eye(height, width, dtype=np.uint8))
    said = adcg("filter", "t.hdf5", "-o", "out.csv", "--mask", "m.tif", status=1).output
    assert f"m.tif is {width} × {height} pixels, but the camera's frame is 60 × 40" in said
    assert not Path("out.csv").exists()


def test_without_the_frames_size_the_rows_must_fit_and_the_user_is_told():
    table, _, _ = scattered(width_px=None, height_px=None)
    assert "unchecked" in mask_rows(table, IMAGEJ / "regions.png").attrs["warnings"][0]
    table.attrs = {"pixel_size_nm": PIXEL_NM / 2}
    with pytest.raises(InputError, match="60 × 40 pixels, but the rows reach to 120 × 80"):
        mask_rows(table, IMAGEJ / "regions.png")
    table.attrs = {}
    with pytest.raises(InputError, match="--pixel-size"):
        mask_rows(table, IMAGEJ / "oval.roi")


def test_naparis_shapes_count_from_pixel_centres_and_the_first_takes_shared_rows():
    table, x, y = scattered()
    turned = [(10, 30), (22, 46), (28, 41.5), (16, 25.5)]  # sides of 20 and 7.5, along (0.6, 0.8) and across
    write_shapes("s.csv", ("rectangle", [(4, 20), (4, 35), (18, 35), (18, 20)]), ("ellipse", turned))
    u, v = x - 0.5 - 35.75, y - 0.5 - 19
    radius = np.hypot((0.8 * u + 0.6 * v) / 10, (0.8 * v - 0.6 * u) / 3.75)
    in_box = (x > 20.5) & (x < 35.5) & (y > 4.5) & (y < 18.5)
    kept = mask_rows(table, "s.csv")
    assert_kept(kept, in_box | (radius < 1))
    assert_kept(kept[kept["region"] == 1], in_box)
    assert kept.attrs["warnings"][0].startswith(f"{(in_box & (radius < 1)).sum()} rows lie in several")


TRIANGLE = [(1, 1), (9, 1), (9, 9)]
SIDEWAYS = "index,shape-type,vertex-index,axis-0,axis-1,axis-2\n0,polygon,0,1,5,1\n0,polygon,1,9,5,1\n0,polygon,2,9,5,9"


def cut_short(path, source):
    path.write_bytes((IMAGEJ / source).read_bytes()[:45])


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("m.roi", lambda path: None, "does not exist"),
        ("m.roi", lambda path: write_polygon(path, TRIANGLE, roitype=ROI_TYPE.POLYLINE), "not an area"),
        ("m.roi", lambda path: write_polygon(path, TRIANGLE, options=ROI_OPTIONS.SPLINE_FIT), "Create Mask"),
        ("m.roi", lambda path: cut_short(path, "oval.roi"), "cut short"),
        ("m.zip", lambda path: cut_short(path, "regions.zip"), "cut short"),
        ("m.png", lambda path: cut_short(path, "regions.png"), "cut short"),
        ("m.zip", lambda path: zipfile.ZipFile(path, "w").close(), "no .roi"),
        ("m.tif", lambda path: tifffile.imwrite(path, np.zeros((2, 40, 60), np.uint8)), "several planes"),
        ("m.tif", lambda path: tifffile.imwrite(path, np.eye(40, 60) / 2), "Threshold it"),
        ("m.tif", lambda path: tifffile.imwrite(path, np.eye(40, 60) + 100), "Threshold it"),
        ("m.png", lambda path: Image.new("RGB", (60, 40), "red").save(path), "in colour"),
        ("m.jpg", lambda path: Image.new("L", (60, 40)).save(path), "JPEG"),
        ("m.csv", lambda path: write_shapes(path, ("path", TRIANGLE)), "not an area"),
        ("m.csv", lambda path: write_shapes(path, ("rectangle", TRIANGLE)), "lacks a corner"),
        ("m.csv", lambda path: write_shapes(path, ("polygon", TRIANGLE[:2])), "encloses nothing"),
        ("m.csv", lambda path: path.write_text(SIDEWAYS), "plane of x and y"),
        ("m.csv", lambda path: path.write_text("x,y\n1,2\n"), "is not a mask"),
    ],
)
def test_what_is_no_mask_is_refused_before_the_table_is_read(name, write, message):
    write(Path(name))
    said = adcg("filter", "absent.csv", "-o", "out.csv", "--mask", name, status=1).output
    assert name in said and message in said


def test_a_mask_in_a_config_is_tried_first_and_a_range_chooses_a_region():
    table, x, y = scattered()
    write_table(table, "t.locs.hdf5")
    steps = parse_steps([{"filter": {"mask": "regions.zip"}}, {"filter": {"region": 1}}], "steps", IMAGEJ)
    assert parse_steps(steps_to_yaml(steps), "steps") == steps
    check_steps(steps, {"pixel_size_nm": PIXEL_NM, "run": {"movie": CAMERA}}, has_z=False)
    run_steps(steps, Path("t.locs.hdf5"))
    kept = read_table("t.processed.hdf5")
    assert len(kept) == ((x > 2) & (x < 11) & (y > 3) & (y < 8)).sum() and set(kept["region"]) == {1}
    steps = parse_steps([{"filter": {"mask": "regions.png"}}], "steps", IMAGEJ)
    with pytest.raises(InputError, match=r"Step 1, filter.* 60 × 40 pixels, but .* 64 × 40"):
        check_steps(steps, {"pixel_size_nm": PIXEL_NM, "run": {"movie": CAMERA | {"width_px": 64}}}, has_z=False)
    with pytest.raises(InputError, match="no mask"):
        parse_steps([{"filter": {"drawn-on": "p.tif"}}], "steps")
