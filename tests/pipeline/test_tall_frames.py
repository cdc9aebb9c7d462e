"""Frames of several bands of tiles, which workers share. No way of reading or sharing them may change the table."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from pipeline_helpers import adcg

import smlm_adcg
from smlm_adcg.io.movies import open_movie
from smlm_adcg.microscopy.camera.bad_pixels import find_bad_pixels
from smlm_adcg.microscopy.camera.counts import Camera
from smlm_adcg.microscopy.fitting.tiles import read_tiles, tiles
from smlm_adcg.microscopy.simulation import Scene, simulate
from smlm_adcg.pipeline.fit_job import FitJob, plan_chunks
from smlm_adcg.pipeline.settings.inputs import open_setup
from smlm_adcg.pipeline.settings.options import Options, Shard
from smlm_adcg.pipeline.workers.tasks import by_chunk, split, tapered


@pytest.fixture(scope="module")
def frames():
    movie, _ = simulate(Scene(frames=36, height_px=780, width_px=400, density_per_um2=0.03, seed=4))
    movie[5], movie[-1], movie[20, :300] = 100, 100, 100  # frames, and part of one, that hold no row
    return movie


def table_of(frames, folder, *flags, compression=None):
    folder.mkdir()
    tifffile.imwrite(folder / "m.tif", frames, compression=compression)
    adcg("localize", folder / "m.tif", "--pixel-size", 100, *flags)
    return folder / "m.locs.csv"


def test_a_single_chunk_keeps_several_workers_busy(frames):
    with open_setup(frames, Options()) as setup:
        chunks = plan_chunks(setup)
        assert (len(chunks), len(FitJob.calibrated(setup, threads=1).tasks(chunks))) == (1, 5)


def test_every_way_of_sharing_gives_one_table(frames, tmp_path):
    in_three = table_of(frames, tmp_path / "raw", "--frames", "3..36", "--workers", 2)
    in_two = table_of(frames, tmp_path / "packed", "--frames", "3..36", compression="zlib")
    assert in_three.read_bytes() == in_two.read_bytes()
    with ThreadPoolExecutor(1) as executor:
        whole = smlm_adcg.localize(frames, pixel_size_nm=100, frames=(3, 36), executor=executor)
    assert set(whole["frame"]) == set(range(3, 36)) - {6}
    pd.testing.assert_frame_equal(
        smlm_adcg.localize(frames, pixel_size_nm=100, frames=(3, 36)), whole, check_exact=True
    )
    np.testing.assert_allclose(pd.read_csv(in_three), whole, atol=1e-3)


@given(st.integers(1, 5), st.integers(1, 9), st.integers(1, 9))
def test_tapered_tasks_hold_every_tile_once_and_in_order(n_chunks, bands, across):
    chunks, count = [(i, i + 1) for i in range(n_chunks)], bands * across
    tasks = tapered(split(chunks, bands), across)
    shares = [task.share(range(count)) for task in tasks]
    assert all(shares)
    gathered = [(chunk, [tile for share in ours for tile in share]) for chunk, ours in by_chunk(tasks, iter(shares))]
    assert gathered == [(chunk, list(range(count))) for chunk in chunks]


@given(st.integers(0, 2), st.integers(1, 6), st.integers(0, 30), st.sampled_from([100, 400]))
def test_tiles_are_read_as_slicing_gives_them(frames, first, count, start, width):
    part = tiles((780, width), 8)[first:][:count]
    movie = frames[..., :width]
    expected = [movie[start : start + 6, *tile.region] for tile in part]
    np.testing.assert_array_equal(read_tiles(open_movie(movie), np.arange(start, start + 6), part), expected)


def test_bad_pixels_are_found_on_both_sides_of_a_seam_between_strips():
    frames = np.random.default_rng(0).poisson(100, (12, 780, 400)).astype(np.uint16)
    rows, columns = [0, 388, 389, 390, 391, 779], [0, 50, 100, 150, 200, 399]
    frames[:, rows, columns] += 400
    found = find_bad_pixels(open_movie(frames), Camera(1.0, 0.0))
    np.testing.assert_array_equal(found, [rows, columns])


@given(st.integers(1, 30_000), st.integers(1, 40))
def test_shards_share_the_frames_evenly(n_frames, of):
    with open_setup(np.broadcast_to(np.uint16(0), (n_frames, 256, 256)), Options()) as setup:
        shards = [plan_chunks(setup, Shard(number, of)) for number in range(1, of + 1)]
        assert [chunk for shard in shards for chunk in shard] == plan_chunks(setup)
    assert all(abs(sum(stop - start for start, stop in shard) - n_frames / of) <= 256 for shard in shards)
