"""A run's check of itself, each row's evidence, and planted molecules."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
import yaml
from click.testing import CliRunner
from fitting_helpers import localize, make_movie, spots_image
from scipy import optimize, stats
from smlm_adcg_cli.main import main
from solver_views import fit_images

from smlm_adcg.io.movies import open_movie
from smlm_adcg.microscopy.calibration.calibrate import calibrate
from smlm_adcg.microscopy.checking.audit import judge
from smlm_adcg.microscopy.checking.tally import Tally
from smlm_adcg.microscopy.fitting.planting import plant
from smlm_adcg.microscopy.psf.astigmatic import AstigmaticPsf
from smlm_adcg.microscopy.psf.learnt import LearntPsf
from smlm_adcg.microscopy.settings import FitSettings
from smlm_adcg.microscopy.spots import Spots

SHAPE = (96, 96)
GRID = np.mgrid[10:90:10, 10:90:10].reshape(2, -1) + 0.3


@pytest.mark.parametrize("gain", [0.01, 170])
def test_lost_spots_and_invented_rows_are_told_from_good_ones_whatever_the_camera(gain):
    is_real, is_claimed = np.arange(64) % 4 > 0, np.arange(64) % 4 != 1
    light = 20 + 2 * np.arange(96) + spots_image(SHAPE, *GRID[:, is_real], 3000.0, 1.2)
    frames = (gain * np.random.default_rng(0).poisson(light, (4, *SHAPE)) - 7).astype(np.float32)
    claimed = spots_image(SHAPE, *GRID[:, is_claimed], gain * 3000.0, 1.2)
    verdict = judge(frames, claimed, GRID[:, is_claimed], LearntPsf(1.2))
    assert verdict.plain.shape == (2, 48)
    assert (
        sorted(verdict.plain[:, verdict.is_missed].T.astype(int).tolist())
        == GRID[:, ~is_claimed].T.astype(int).tolist()
    )
    assert not verdict.lacks_light[is_real[is_claimed]].any()
    assert verdict.lacks_light[~is_real[is_claimed]].mean() > 0.8


def test_rows_on_pure_noise_lack_light_as_often_as_two_standard_errors_say():
    rng, claimed = np.random.default_rng(1), spots_image(SHAPE, *GRID, 500.0, 1.2)
    verdicts = [judge(rng.normal(size=(4, *SHAPE)).astype("f4"), claimed, GRID, LearntPsf(1.2)) for _ in range(40)]
    assert np.mean([~each.lacks_light for each in verdicts]) == pytest.approx(stats.norm.sf(2), abs=0.015)
    assert not any(each.plain.size for each in verdicts)


def test_a_fault_in_one_part_is_named_with_its_place_and_survives_the_record():
    tally, everywhere = Tally(), np.random.default_rng(0).uniform(0, [[200], [100]], (2, 1000))
    tally.count("rows", everywhere, (100, 200))
    assert not tally.warnings((100, 200), (0, 0))
    tally.count("without_light", everywhere[:, (everywhere[0] > 150) & (everywhere[1] < 25)], (100, 200))
    (warning,) = Tally.from_record(yaml.safe_load(yaml.safe_dump(tally.describe()))).warnings((100, 200), (10, 20))
    assert "no spot under them" in warning and "at 100%, in --roi 160,20,50,25" in warning


@pytest.mark.parametrize(
    ("options", "words"),
    [({}, None), ({"min_decrease": 3000}, "have no row"), ({"min_decrease": 1.0}, "no spot under them")],
)
def test_a_run_warns_of_its_own_faults(options, words):
    table = localize(make_movie(frames=96, count=4)[0], **options)
    assert table.attrs["check"]["plain_spots"] > 20
    assert [words in warning for warning in table.attrs["warnings"]] == ([True] if words else [])


def test_shards_together_are_checked_as_one_run_is(tmp_path):
    tifffile.imwrite(tmp_path / "m.tif", make_movie(frames=200, count=4)[0])

    def adcg(*words):
        done = CliRunner().invoke(main, [str(word) for word in words])
        assert done.exit_code == 0, done.output
        return done.output

    common = ["localize", tmp_path / "m.tif", "--min-decrease", 2000, "--workers", 1, "-o"]
    said = adcg(*common, tmp_path / "whole.csv", "--pixel-size", 100, "--report")
    assert "Plain spots without a row" in (tmp_path / "whole.report.html").read_text(encoding="utf-8")
    for shard in 1, 2:
        adcg(*common, tmp_path / f"{shard}.csv", "--pixel-size", 100, "--shard", f"{shard}/2")
    assert "have no row" in said and "self-check" in said
    assert "have no row" in adcg("merge", tmp_path / "1.csv", tmp_path / "2.csv", "-o", tmp_path / "merged.csv")
    whole, merged = (yaml.safe_load((tmp_path / f"{name}.run.yaml").read_text())["run"] for name in ("whole", "merged"))
    assert (whole["check"], whole["warnings"]) == (merged["check"], merged["warnings"])


def test_light_from_beyond_the_range_of_z_is_counted_and_not_reported():
    optics = {"pixel_size_nm": 100, "sigma_px": 1.2, "focal_offset_nm": 300, "depth_nm": 400}
    widths = AstigmaticPsf.from_defocus(**optics, z_max_nm=900).shape_at(np.array([-200.0, 100, 300, 560]))[:2]
    rng = np.random.default_rng(0)
    places = np.array([[12, 12, 36, 36], [12, 36, 12, 36]]) + rng.uniform(-4, 4, (40, 2, 4))
    movie = rng.poisson([spots_image((48, 48), *each, 3000.0, *widths) + 30 for each in places]).astype(np.uint16)
    table = localize(movie, psf=AstigmaticPsf.from_defocus(**optics, z_max_nm=450))
    assert len(table) == pytest.approx(120, abs=4) and table["z [nm]"].max() < 440
    assert table.attrs["check"]["out_of_focus"] == pytest.approx(40, abs=4)


def test_evidence_is_the_likelihood_that_is_lost_once_the_others_are_refitted():
    truth = np.array([[8.2, 10.1, 900], [10.9, 10.9, 700], [24.0, 8.3, 250]])

    def loss(sources):
        return -stats.poisson.logpmf(image, spots_image((20, 32), *sources.T, 1.2) + 20).sum()

    def least(sources):
        return optimize.minimize(lambda scaled: loss(scaled.reshape(-1, 3) * sources), np.ones(sources.size)).fun

    image = np.random.default_rng(0).poisson(spots_image((20, 32), *truth.T, 1.2) + 20)
    rows, _ = fit_images(image[None], Spots(LearntPsf(1.2)), 20.0, FitSettings(min_decrease=13))
    expected = [least(np.delete(truth, k, axis=0)) - least(truth) for k in range(3)]
    np.testing.assert_allclose(np.sort(rows, order="spot")["evidence"], expected, rtol=0.02)


def test_planted_molecules_are_found_as_their_brightness_allows_and_show_a_fault():
    movie = open_movie(make_movie(frames=64, shape=(96, 96), photons=600, count=8)[0])
    calibration = calibrate(movie, FitSettings())
    harvest = plant(movie, calibration)
    for is_lasting in False, True:
        dimmest, *_, typical, brightest = harvest.summary(is_lasting)
        assert typical["photons"] == pytest.approx(600, rel=0.1)
        assert dimmest["found"] < 0.3 and typical["found"] > 0.97
        assert brightest["error_px"] == pytest.approx(brightest["uncertainty_px"], rel=0.35)
    deaf = plant(movie, replace(calibration, settings=FitSettings(min_decrease=600)))
    assert deaf.summary(False)[-2]["found"] < 0.3
