"""Each kind of bad movie is named with its remedy, and good ones get no warning."""

import numpy as np
import pytest
from fitting_helpers import localize, make_movie, spots_image
from scipy import ndimage

from smlm_adcg.microscopy.simulation import Scene, simulate


def warnings_of(movie, **options):
    return " ".join(localize(movie, **options).attrs["warnings"])


def pairs_movie(angles, seed=0):
    rng = np.random.default_rng(seed)
    centres = rng.uniform(4, 60, (*angles.shape, 1, 2))
    halves = np.stack([np.cos(angles), np.sin(angles)], axis=-1)[:, :, None] * [[-1.05], [1.05]]
    light = [spots_image((64, 64), *each.reshape(-1, 2).T, 5000.0, 1.2) + 20 for each in centres + halves]
    singles = make_movie(len(angles), (64, 64), count=6, photons=5000, background=np.array(light), seed=seed)
    return singles[0]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"camera": "emccd", "adu_per_photon": 30},
        {"density_per_um2": 3, "frames": 40},
        {"psf": "pupil", "spherical_rad": 0.1, "cell": 40, "fibres": 40, "on_frames": 3, "structure": "tubes"},
        {"fiducials": 3, "on_frames": 30, "frames": 400},
        {"diffusion_nm": 100, "on_frames": 8, "smear_nm": 100},
    ],
)
def test_a_good_movie_gets_no_warning(changes):
    assert not warnings_of(simulate(Scene(**{"frames": 150, "density_per_um2": 0.2} | changes))[0])


def test_pairs_that_are_too_many_or_have_a_direction():
    anyhow = warnings_of(pairs_movie(np.random.default_rng(1).uniform(0, np.pi, (80, 4))))
    assert "times as many as chance" in anyhow
    assert "one direction (30° from x)" in warnings_of(pairs_movie(np.full((80, 2), np.pi / 6)))


def test_a_cylindrical_lens_names_the_psf_option():
    movie, _ = simulate(Scene(frames=150, psf="astigmatic", density_per_um2=0.15, photons=4000, thickness_nm=1000))
    assert "cylindrical lens" in warnings_of(movie) and "--psf" in warnings_of(movie)


@pytest.mark.parametrize("kind", ["texture", "beads"])
def test_nothing_blinks(kind):
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(48, 64)), 4)
    beads = spots_image((48, 64), [10, 30, 50], [12, 35, 20], 20000.0, 1.3)
    light = 50 + (1000 * (texture - texture.min()) / np.ptp(texture) if kind == "texture" else beads)
    assert "Nothing blinks" in warnings_of(make_movie(frames=50, count=0, background=light)[0])


def test_dark_spots_on_bright_are_named_and_not_fitted():
    table = localize(-make_movie()[0].astype(np.float32))
    assert table.empty
    assert "dark spots" in table.attrs["warnings"][0]


def test_speckle_passes_for_no_molecules_in_silence():
    rng = np.random.default_rng(0)
    speckle = np.maximum(1 + ndimage.gaussian_filter(rng.normal(0, 1.6, (32, 48, 64)), (0, 0.7, 0.7)), 0)
    light = np.array([spots_image((48, 64), *rng.uniform(4, 44, (2, 4)), 40000.0, 1.3) for _ in speckle])
    assert "no common width" in warnings_of(rng.poisson(light * speckle + 30).astype(np.uint16))


def test_an_implausible_width():
    movie, _ = make_movie(frames=60)
    assert "a molecule has 55 to 290" in warnings_of(movie, pixel_size_nm=400) and "--pixel-size" in warnings_of(
        movie, pixel_size_nm=400
    )


@pytest.mark.parametrize("dtype", [np.int32, np.float32])
def test_a_high_gain_is_no_fault(dtype):
    assert not warnings_of(make_movie(frames=60)[0].astype(dtype) * 85)


def test_no_noise_at_all():
    image = spots_image((32, 32), 16.0, 16.0, 1000.0, 1.3) + 10
    table = localize(image[None].astype(np.float32))
    assert len(table) == 1
    assert any("no noise" in warning for warning in table.attrs["warnings"])


def test_the_share_of_saturated_spots():
    movie, truth = make_movie(frames=60, photons=4000)
    frames, x, y = truth.astype(int).T
    share = np.mean(movie[frames - 1, y, x] >= 1023)
    (warning,) = (each for each in localize(np.minimum(movie, 1023)).attrs["warnings"] if "saturated" in each)
    assert float(warning.split("%")[0]) == pytest.approx(100 * share, abs=4)


def test_too_few_frames_for_the_gain():
    movie, _ = make_movie(frames=2, shape=(24, 24), count=2, photons=600)
    assert "too few frames" in warnings_of(movie)
    assert "too few frames" not in warnings_of(movie, adu_per_photon=2)


def test_spots_without_a_common_width():
    assert "no common width" in warnings_of(make_movie(frames=80, photons=6000, sigma=np.geomspace(0.8, 3.5, 6))[0])


def test_a_double_helix_names_the_psf_option():
    movie, _ = simulate(Scene(frames=200, psf="pupil", phase_mask="double-helix", density_per_um2=0.05, photons=6000))
    assert "two lobes" in warnings_of(movie)
