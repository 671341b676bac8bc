import json
import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import hs_ppl as hs
from hs_ppl.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.errors.DataWarning")

STRONG = "<b>$strong$"


@pytest.fixture(scope="module")
def tables():
    """Three genes with 12 SNPs each. The first has an effect of -1.5 at rs3, which rs4 mirrors."""
    rng, samples = np.random.default_rng(0), [f"s{number}" for number in range(120)]
    dosages = rng.binomial(2, 0.3, (36, 120))
    dosages[4] = 2 - dosages[3]
    places = {
        "id": [f"rs{snp}" for snp in range(36)],
        "chrom": 1,
        "pos": 1000 + 100 * np.arange(36),
        "ref": "A",
        "alt": "G",
    }
    genes = {"gene_id": [STRONG, "null", "flat", "far"], "chrom": "chr1", "start": [1300, 2500, 3700, 9000]}
    expression = pd.DataFrame(rng.standard_normal((120, 4)), samples, genes["gene_id"]).assign(flat=1.0)
    covariates = pd.DataFrame({"age": rng.standard_normal(120)}, samples)
    expression[STRONG] += 2 * covariates["age"] - 1.5 * dosages[3]
    return {
        "genotypes": pd.DataFrame(places).join(pd.DataFrame(dosages, columns=samples)),
        "expression": expression,
        "genes": pd.DataFrame(genes).eval("end = start + 500"),
        "covariates": covariates,
    }


@pytest.fixture(scope="module")
def result(tables):
    with warnings.catch_warnings(action="ignore", category=hs.DataWarning):
        return hs.eqtl(**tables, window=300)


def test_genes_are_found_or_skipped_with_a_reason(result):
    genes = result.genes().set_index("gene")
    assert genes["selected"].tolist() == [True, False, False, False]
    assert genes["q_value"][STRONG] == pytest.approx(2 * genes["p_value"][STRONG])
    assert genes["method"][2:].tolist() == ["skipped"] * 2
    assert "constant" in genes["reason"]["flat"]
    assert "No SNP" in genes["reason"]["far"]


def test_snps_in_perfect_linkage_are_reported_together(result):
    snps = result.snps()
    assert list(snps)[:9] == "gene snp position effect_allele frequency inside mean sd selected".split()  # noqa: SIM905
    chosen = snps[snps["selected"]]
    assert chosen[["snp", "identical", "set"]].to_numpy().tolist() == [["rs3", "rs3", 1], ["rs4", "rs3", 1]]
    assert_allclose(chosen["inclusion"], 0.5, atol=1e-6)
    assert_allclose(chosen["mean"], [-0.75, 0.75], atol=4 * chosen["sd"].max())
    assert result.signals()[["lead", "snps"]].to_numpy().tolist() == [["rs3, rs4", 2]]


def test_prediction_sums_the_weights_whichever_allele_is_counted(result, tables):
    weights = result.snps(STRONG).set_index("snp")["weight"]
    assert_allclose(weights, result.snps(STRONG)["mean"])
    expected = weights @ tables["genotypes"].set_index("id").iloc[:, 4:].loc[weights.index]
    flipped = tables["genotypes"].assign(ref="G", alt="A")
    flipped.iloc[:, 5:] = 2 - flipped.iloc[:, 5:]
    for genotypes in (tables["genotypes"], flipped[::-1]):
        assert_allclose(result.predict(genotypes)[STRONG], expected - expected.mean(), atol=1e-10)
    with pytest.warns(hs.DataWarning, match="lacks 1 of"):
        result.predict(tables["genotypes"][1:])
    with pytest.raises(hs.InputError, match="none of the fitted variants"):
        result.predict(tables["genotypes"].assign(alt="T"))


@pytest.mark.parametrize("rule", ["threshold", "dss"])
def test_the_paper_s_rules(rule, tables):
    snps = hs.eqtl(**tables, window=300, method="vb", rule=rule).snps(STRONG).set_index("snp")
    assert snps["selected"][["rs3", "rs4"]].all()
    assert snps["selected"].sum() < 6


@pytest.mark.parametrize("options", [{"rule": "best"}, {"fdr": 5}, {"level": 95}, {"windows": 5}])
def test_settings_are_refused_before_any_file_is_read(options):
    with pytest.raises(hs.InputError, match=next(iter(options))):
        hs.eqtl("absent.vcf", "absent.bed", "absent.tsv", **options)


def test_the_command_writes_what_python_gives_and_the_saved_map_needs_no_genotypes(result, tables, tmp_path):
    arguments = ["eqtl", "--window", "300", "--out", str(tmp_path / "out")]
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=name in ("expression", "covariates"))
        arguments += [f"--{name}", str(tmp_path / f"{name}.csv")]
    outcome = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert "1 of 2 genes have an eQTL at FDR 0.05; 2 more were skipped" in outcome.output
    assert_allclose(pd.read_csv(tmp_path / "out" / "snps.csv")["mean"], result.snps()["mean"], atol=1e-6)
    assert set(json.loads((tmp_path / "out" / "run.json").read_text())["skipped"]) == {"flat", "far"}
    page = (tmp_path / "out" / "report.html").read_text()
    assert "1 of 2 genes has an eQTL" in page
    assert "&lt;b&gt;$strong$" in page
    assert STRONG not in page

    loaded = hs.load(tmp_path / "out" / "fit.nc")
    for table in ("genes", "signals", "snps"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(result, table)(), atol=1e-6)
    loaded.report(tmp_path / "again.html")
    assert (tmp_path / "again.html").read_text() == page
