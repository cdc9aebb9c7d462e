import numpy as np
import pandas as pd
import pytest
from analysis_helpers import clusters, in_pixels, lines, observe, uniform

from smlm_adcg.analysis import nena
from smlm_adcg.analysis.report import precision

STILL = np.zeros((2000, 3))


def movie(structure, n=8000, **options):
    rng = np.random.default_rng(2)
    return observe(rng, structure(rng, n), STILL, **options).drop(columns="uncertainty_xy [nm]")


@pytest.mark.parametrize("structure", [uniform, lines, clusters])
@pytest.mark.parametrize("noise", [1.5, 8, 30])
def test_known_noise_is_found(structure, noise):
    assert nena(movie(structure, noise=noise, on_frames=3)).precision == pytest.approx(noise, rel=0.04)


def test_emitters_that_never_go_dark():
    rng = np.random.default_rng(0)
    xy = rng.normal(np.tile(rng.uniform(0, 20_000, (30, 2)), (200, 1)), 6)
    table = pd.DataFrame({"frame": np.repeat(np.arange(200), 30), "x [nm]": xy[:, 0], "y [nm]": xy[:, 1]})
    assert nena(table).precision == pytest.approx(6, rel=0.03)


def test_a_large_table_is_sampled_without_bias(monkeypatch):
    monkeypatch.setattr(precision, "MOST_ROWS", 8000)
    assert nena(movie(lines, 16_000, on_frames=3)).precision == pytest.approx(8, rel=0.04)


def test_a_table_in_pixels_gives_pixels():
    result = nena(in_pixels(movie(lines, on_frames=3), 160))
    assert (result.precision, result.unit) == (pytest.approx(8 / 160, rel=0.04), "px")


@pytest.mark.parametrize("structure", [uniform, lines, clusters])
def test_no_precision_is_made_up_where_each_emitter_is_seen_once(structure):
    assert nena(movie(structure, 30_000)) is None


@pytest.mark.parametrize("rows", [0, 1, 60])
def test_tiny_tables_have_none(rows):
    assert nena(movie(lines, on_frames=3).iloc[:rows]) is None


@pytest.mark.parametrize("structure", [uniform, lines, clusters])
@pytest.mark.parametrize("noise", [3, 15])
def test_known_noise_in_z_is_found(structure, noise):
    found = nena(movie(structure, noise=noise, on_frames=3, z=True))
    assert found.precision_z_nm == pytest.approx(2.5 * noise, rel=0.05)
