import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from analysis_helpers import as_blinks, clusters, drift_of, lines, observe, returning, with_beads

from smlm_adcg.analysis import write_report
from smlm_adcg.analysis.provenance import Provenance, from_record
from smlm_adcg.analysis.report.quality import Quality
from smlm_adcg.analysis.report.quoted import line_on_the_others

MARKUP = '<script>alert("x")</script> & <b>$5'


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts += [data] if data.strip() else []

    def after(self, label):
        return self.texts[self.texts.index(label) + 1]


def movie(drift_nm=0, **options):
    rng = np.random.default_rng(0)
    drift = drift_of("smooth", 1000, drift_nm, rng)
    table = observe(rng, lines(rng, 3000, 2000), drift, side=2000, on_frames=3, **options)
    return table.assign(**{"intensity [photon]": 1500.0, "sigma [nm]": rng.normal(120, 5, len(table))})


def test_page_is_whole_and_self_contained_and_users_text_stays_text(tmp_path):
    run = {"warnings": [MARKUP], "sources": {"loss": "flag"}, "photon_counts": "estimated", "new": {"a": [1, 2]}}
    record = {"movie": MARKUP, MARKUP: True, "loss": "poisson", "run": run}
    assert write_report(movie(z=True), tmp_path / "r.html", title=MARKUP, record=record) == [MARKUP]
    page = Parsed(tmp_path / "r.html")
    assert not {"script", "b", "link", "a"} & {tag for tag, _ in page.tags}
    images = [attributes for tag, attributes in page.tags if tag == "img"]
    assert all(image["src"].startswith("data:image/png") for image in images)
    shown = {"Picture", "Drift", "NeNA precision", "FRC resolution", "Counts over time", "Photons", "Widths", "Depth"}
    assert {image["alt"] for image in images} == shown | {"Uncertainty"}
    assert page.texts.count(MARKUP) == 4
    assert (page.after("loss"), page.after("poisson"), page.after("new: a")) == ("poisson", "flag", "1, 2")
    assert page.after("1500 photons") == "median, in a frame; estimated without camera values"
    assert float(page.after("Precision").removesuffix(" nm")) == pytest.approx(8, rel=0.05)
    assert float(page.after("Precision in z").removesuffix(" nm")) == pytest.approx(20, rel=0.05)
    assert page.texts[page.texts.index("Precision") - 1] == MARKUP  # nothing but the fit's warning comes before it
    assert any(text.startswith("Quote the precision above. Other figures: 8 nm as the table") for text in page.texts)
    medians = [text for text in page.texts if text.startswith("Median")]
    assert len(medians) == 4 and all(re.fullmatch(r"Median -?[\d.]+ (nm|photons)\.", text) for text in medians)


def test_each_fault_is_put_in_words():
    table = movie(150, bleaching=4)
    table["sigma [nm]"] *= 1 + table["frame"] / 2000
    table["uncertainty_xy [nm]"] = 4.0
    warnings = Quality(table, Provenance()).warnings()
    causes = ["The sample drifts by", "states an uncertainty of 4 nm", "bleached", "focus"]
    assert all(cause in warning for cause, warning in zip(causes, warnings, strict=True))


@pytest.mark.parametrize("record", [{"run": "text"}, {"run": {"warnings": "one", "sources": [1]}, 3: None}])
def test_an_odd_record_and_an_empty_table_still_give_a_page(tmp_path, record):
    warnings = write_report(movie().iloc[:0], tmp_path / "r.html", record=record)
    assert "empty" in warnings[0]
    assert Parsed(tmp_path / "r.html").after("Resolution") == "not measurable"


def tiles_of(table, tmp_path, **options):
    write_report(table, tmp_path / "r.html", overwrite=True, **options)
    return Parsed(tmp_path / "r.html")


@pytest.fixture(scope="module")
def with_two_beads():
    rng = np.random.default_rng(0)
    table = returning(rng, lines(rng, 1500, 3000), 1000, blinks=3, off_frames=15, noise=6, on_frames=4)
    return with_beads(rng, table, [(700, 500, 0), (2500, 2000, 0)], np.zeros((1000, 3)))


def test_beads_are_listed_and_flatter_neither_precision_nor_resolution(with_two_beads, tmp_path):
    page = tiles_of(with_two_beads, tmp_path)
    assert float(page.after("Precision").removesuffix(" nm")) == pytest.approx(6, rel=0.05)
    assert float(page.after("Resolution").removesuffix(" nm")) > 25
    assert (page.after("700"), page.after("2,500")) == ("500", "2,000")


def test_a_table_of_blinks_has_a_precision_from_the_record_its_molecules_or_its_beads(with_two_beads):
    blinks = as_blinks(np.random.default_rng(0), with_two_beads)
    calibration = {"frame_precision_px": 0.06, "blink_precision_px": 0.031}
    recorded = Quality(blinks, from_record({"pixel_size_nm": 100, "run": {"calibration": calibration}})).precisions
    assert (recorded[0].text(), recorded[0].source) == ("3.1 nm", "of a blink, measured during the fit")
    assert "6 nm in one frame" in line_on_the_others(recorded)
    own = Quality(blinks, Provenance()).precisions[0]
    assert "molecules that return" in own.source and own.value == pytest.approx(6 / np.sqrt(4), rel=0.1)
    beads = Quality(blinks[blinks["bead"] > 0], Provenance()).precisions[0]
    assert "of the beads" in beads.source and beads.value == pytest.approx(1.5 / np.sqrt(35), rel=0.3)


def test_the_fits_diagnosis_comes_first_and_nothing_blinks_withholds_the_resolution(with_two_beads, tmp_path):
    finding = "Nothing blinks: the spots stay lit."
    page = tiles_of(with_two_beads, tmp_path, record={"run": {"warnings": [finding]}})
    assert page.texts.index(finding) < page.texts.index(f"{len(with_two_beads):,}")
    assert page.after("Resolution") == "not measurable"


def test_a_still_sample_with_long_blinks_gets_its_resolution_and_no_advice():
    rng = np.random.default_rng(0)
    quality = Quality(observe(rng, clusters(rng, 1500), np.zeros((3000, 3)), noise=4, on_frames=20), Provenance())
    assert quality.frc and not quality.warnings()


@pytest.mark.parametrize("in_one_table", [False, True])
def test_each_colour_has_its_own_figures_on_one_page(tmp_path, in_one_table):
    colours = {"a": movie(noise=5), MARKUP: movie(noise=12).iloc[:900]}
    both = pd.concat([table.assign(channel=name) for name, table in colours.items()])
    warnings = write_report(both if in_one_table else colours, tmp_path / "r.html")
    page, prefix = Parsed(tmp_path / "r.html"), "channel " * in_one_table
    assert len(warnings) == 1 and warnings[0].startswith(f"{prefix}{MARKUP}: The table has only 900")
    assert "script" not in {tag for tag, _ in page.tags}
    for name, noise in ("a", 5), (MARKUP, 12):
        label, value = page.texts[page.texts.index(prefix + name) + 1 :][:2]
        assert (label, float(value.removesuffix(" nm"))) == ("Precision", pytest.approx(noise, rel=0.1))
