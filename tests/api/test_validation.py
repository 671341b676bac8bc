import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import hs_ppl as hs
from hs_ppl.diagnostics import trial
from hs_ppl.engines.nuts import sampler as nuts

NAMES = ["<script>alert(1)</script>", r"$\bad{$", "_c", "基因", "e", "f"]
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(40, 6)), columns=NAMES)
Y = pd.DataFrame({f"y{k}": 0.5 * k * X.iloc[:, 0] + RNG.normal(size=40) for k in range(5)})
GROUPS = ["<b>$u$"] * 3 + ["v"] * 3
MODEL = {"groups": GROUPS, "tau": 0.03}


@pytest.fixture(scope="module")
def check():
    return hs.validate(X, Y["y4"], nuts_seconds=np.inf, **MODEL)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_vb_is_caught_and_the_samplers_agree(check):
    assert list(check.fits) == ["vb", "ep", "gibbs", "nuts"] and check.converged
    assert all(np.array_equal(fit.scales.tau, check.fit.scales.tau) for fit in check.fits.values())
    assert check.convergence["converged"].all() and not check.convergence["disagreements"].any()
    summary = check.summary().set_index(["method", "effect"])
    assert summary.loc[("vb", "null"), "intervals"] == "too narrow"
    assert summary.loc[("vb", "strong"), "means"] == "accurate"
    assert check.verdict.passed == ["ep"] and "Use method 'ep'" in str(check)
    assert f"{summary.loc[('vb', 'null'), 'width_ratio']:.0%}" in " ".join(check.verdict.doubted)


def test_vb_passes_where_its_means_are_exact():
    ridge = hs.validate(X, Y["y4"], GROUPS, prior="ridge", tau=0.5, methods=["vb"])
    assert ridge.verdict.headline == "VB matches MCMC."
    assert (ridge.comparison["mean_error"].abs() < 4 * ridge.comparison["mean_error_mcse"]).all()


def test_timing(check):
    timing = check.timing.set_index("method")
    assert (timing["run_seconds"] > 0).all() and (timing["compile_seconds"] >= 0).all()
    assert timing.loc["gibbs", "ess"] == check.fits["gibbs"].posteriors[0].ess.min()
    assert list(timing["ess_per_second"].notna()) == [False, False, True, True]


def test_an_unconverged_reference_gives_no_verdict(tmp_path):
    with pytest.warns(hs.ConvergenceWarning, match="No verdict"):
        short = hs.validate(X, Y["y4"], methods=["vb"], draws=20, **MODEL)
    assert short.verdict.passed is None and not short.verdict.trusted and not short.verdict.doubted
    assert set(short.summary()["intervals"]) == {"no verdict"}
    short.report(tmp_path / "page.html")
    text = Page(tmp_path / "page.html").text
    assert "No verdict" in text and "Can be trusted" not in text and "too narrow" not in text


def test_the_reference_lengthens_itself(monkeypatch):
    monkeypatch.setattr(trial, "REFERENCE_DRAWS", (20, 2000, 9000))
    longer = hs.validate(X, Y["y4"], methods=["vb"], **MODEL)
    assert longer.converged and longer.fits["gibbs"].settings.draws == 2000


def test_nuts_voids_the_verdict_only_if_it_converged_and_disagrees(check):
    disagreeing = check.convergence.assign(disagreements=[0, 2], divergences=[0, 3])
    assert "differ on 2 coefficients" in replace(check, convergence=disagreeing).objection
    failed = replace(check, convergence=disagreeing.assign(converged=[True, False]))
    assert (
        failed.verdict.passed == ["ep"]
        and "3 divergences), so there is no cross-check" in failed.verdict.reference
    )


def test_slow_nuts_is_skipped_before_any_sampling(monkeypatch, tmp_path):
    monkeypatch.setattr(nuts, "estimate_seconds", lambda *_, **__: 3 * 3600.0)
    with pytest.warns(UserWarning, match="3 hours.*nuts_seconds"):
        skipped = hs.validate(X, Y["y4"], methods=["nuts"], **MODEL)
    assert list(skipped.fits) == ["gibbs"] and skipped.summary().empty
    skipped.report(tmp_path / "page.html")
    assert "3 hours" in Page(tmp_path / "page.html").text


def test_a_subset_of_an_existing_fit():
    fit = hs.fit(X, Y, GROUPS, scale="pooled")
    part = hs.validate(fit, methods="vb", responses=2)
    strength = fit.summary().groupby("response")["kappa"].max()
    assert set(part.comparison["response"]) == {strength.idxmax(), strength.idxmin()}
    assert "2 of 5" in part.scope
    np.testing.assert_array_equal(part.fits["gibbs"].scales.tau, fit.scales.tau)
    both = part.comparison.merge(fit.summary(), on=["response", "predictor"])
    np.testing.assert_array_equal(both["mean_x"], both["mean_y"])
    with pytest.raises(hs.InputError, match="already sets 'prior'"):
        hs.validate(fit, prior="ridge")


def test_half_cauchy_has_no_approximations(tmp_path):
    sampled = hs.validate(X, Y["y4"], GROUPS, scale="half-cauchy", methods=["gibbs"])
    assert sampled.converged and set(sampled.fit.hyperparameters["source"]) == {"sampled"}
    sampled.report(tmp_path / "page.html")
    assert "half-Cauchy" in Page(tmp_path / "page.html").text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["gibs"]}, "Did you mean 'gibbs'"),
        ({"scale": "half-cauchy", "methods": ["vb"]}, "samplers only"),
        ({"responses": 0}, "at least 1"),
        ({"responses": ["z"]}, "must name one of"),
        ({"nuts_seconds": -1}, "nuts_seconds"),
        ({"chains": 1}, "2 chains"),
        ({"y": None}, "Give X and y"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(hs.InputError, match=message):
        hs.validate(**{"X": X, "y": Y, **options})


def test_saved_and_loaded(check, tmp_path):
    check.save(tmp_path / "check.nc")
    again = hs.load(tmp_path / "check.nc")
    pd.testing.assert_frame_equal(again.comparison, check.comparison)
    assert again.verdict == check.verdict


def test_pages_stand_alone_and_keep_names_as_text(check, tmp_path):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        before = dict(matplotlib.rcParams.copy())
        check.report(tmp_path / "check.html")
        check.fit.report(tmp_path / "fit.html")
        assert dict(matplotlib.rcParams.copy()) == before
    validation, fit = Page(tmp_path / "check.html"), Page(tmp_path / "fit.html")
    for page in (validation, fit):
        assert not {"script", "b", "link"} & page.tags and GROUPS[0] in page.text
        assert page.links and all(link.startswith("data:image/png") for link in page.links)
    order = [validation.text.index(text) for text in (check.verdict.headline, "Largest R-hat", "Width ratio")]
    assert order == sorted(order)
    assert NAMES[0] in fit.text and "validate" in fit.text


def test_figures_draw_the_measured_numbers_into_the_users_axes(check):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert hs.plots.sds(check, ax=left) is figure
    vb = check.comparison.query("method == 'vb'")
    np.testing.assert_array_equal(left.collections[0].get_offsets(), vb[["reference_sd", "sd"]])
    hs.plots.marginals(check, [NAMES[0]], ax=right)
    points, density = right.lines[0].get_data()
    assert np.trapezoid(density, points) == pytest.approx(1, abs=0.01)
    assert points[density.argmax()] == pytest.approx(vb["mean"].iloc[0], abs=0.05 * vb["sd"].iloc[0])
    with pytest.raises(hs.InputError, match="predictors must be"):
        hs.plots.marginals(check, ["absent"])


def test_pages_import_neither_pyplot_nor_arviz():
    code = (
        "import sys, hs_ppl.report.fit_page; print({'matplotlib.pyplot', 'arviz_stats'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
