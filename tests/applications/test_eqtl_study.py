import gc
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hs_ppl.applications.eqtl.study import Preparation, assemble
from hs_ppl.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.errors.DataWarning")

SAMPLES = list("abcdef")
GENES = pd.DataFrame({"gene_id": ["ENSG01.1"], "chrom": ["chr1"], "start": [100], "end": [200]})
EXPRESSION = pd.DataFrame({"ENSG01.7": [0.1, -1.0, 2.0, 0.3, -0.4, 1.5]}, SAMPLES)
COMMON = [0, 1, 2, 0, 1, 0]


def genotypes(*rows):
    """Each row is an id, a position and six dosages."""
    cells = [[name, "1", position, "A", "G", *dosages] for name, position, dosages in rows]
    return pd.DataFrame(cells, columns=["id", "chrom", "pos", "ref", "alt", *SAMPLES])


def study_of(table, expression=EXPRESSION, genes=GENES, covariates=None, annotation=None, **options):
    defaults = {"window": 50, "maf": 0.05, "coding": "additive", "transform": "none", "missing": "error"}
    return assemble(
        table, expression, genes, covariates, annotation, Preparation(**defaults | options), False
    )


def test_the_window_and_the_gene_include_their_ends_whatever_the_order():
    positions = [251, 250, 201, 200, 100, 99, 50, 49]
    rows = [(f"at{position}", position, np.roll(COMMON, position)) for position in positions]
    _, store = study_of(genotypes(*rows))
    assert store[0].predictors == ("at50", "at99", "at100", "at200", "at201", "at250")
    assert store[0].groups == ("outside", "outside", "inside", "inside", "outside", "outside")
    assert_array_equal(store[0].X.T, [dosages for _, _, dosages in rows[-2:0:-1]])


def test_samples_are_joined_by_id_before_the_frequency_filter():
    table = genotypes(("common", 100, COMMON), ("only in f", 110, [0, 0, 0, 0, 0, 2]))
    covariates = pd.DataFrame({"age": [5.0, 1, 2, 3, 4, 9]}, list("eabcdz"))
    with pytest.warns(DataWarning, match="not in every table"):
        study, store = study_of(table, EXPRESSION[::-1], covariates=covariates)
    assert store[0].predictors == ("common",)
    assert_array_equal(store[0].y, EXPRESSION.iloc[:5, 0])
    assert_array_equal(store[0].covariates[:, 0], [1, 2, 3, 4, 5])
    assert study.counts["samples used"] == 5
    assert study.counts["variants left out: minor allele frequency below maf"] == 1


def test_missing_genotypes_get_the_mean_and_are_counted():
    with pytest.warns(DataWarning, match=r"missing genotypes .* \(2\)"):
        study, store = study_of(
            genotypes(("rs1", 100, [0, 1, np.nan, 2, np.nan, 0]), ("rs2", 101, [np.nan] * 6))
        )
    assert_array_equal(store[0].X.T, [[0, 1, 0.75, 2, 0.75, 0]])
    assert study.variants["frequency"].tolist() == [0.375]


def test_dominant_coding_marks_carriers_of_the_minor_allele():
    study, store = study_of(
        genotypes(("rs1", 100, COMMON), ("rs2", 101, [2, 2, 2, 1, 0, 2])), coding="dominant"
    )
    assert_array_equal(store[0].X.T, [[0, 1, 1, 0, 1, 0], [0, 0, 0, 1, 1, 0]])
    assert study.variants["effect_allele"].tolist() == ["G", "A"]
    assert_allclose(study.variants["frequency"], [4 / 12, 3 / 12])


def test_absent_and_shared_ids_become_distinct():
    rows = [(".", 100), ("rs1", 101), ("rs1", 102), (".", 103), (".", 103)]
    _, store = study_of(genotypes(*((*row, COMMON) for row in rows)))
    assert store[0].predictors == (
        "1:100:A:G",
        "rs1@1:101:A:G",
        "rs1@1:102:A:G",
        "1:103:A:G#1",
        "1:103:A:G#2",
    )


def test_an_annotation_adds_groups_and_its_first_class_wins():
    annotation = pd.DataFrame(
        [["chr1", 99, 100, "promoter"], ["chr1", 59, 100, "enhancer"], ["2", 0, 9, "unused"]]
    )
    table = genotypes(*((f"at{position}", position, COMMON) for position in (59, 60, 100, 101)))
    with pytest.warns(DataWarning, match="No SNP lies in the annotation's 'unused'"):
        _, store = study_of(table, annotation=annotation)
    assert store[0].groups == ("outside", "enhancer", "promoter", "inside")


def test_each_gene_without_a_regression_has_its_reason():
    bounds = [
        ("G1", "A1BG", 1, 100, 200),
        ("far", "", 1, 900, 950),
        ("y", "", "Y", 1, 9),
        ("twice", "", 1, 1, 9),
        ("twice", "", 2, 1, 9),
    ]
    genes = pd.DataFrame(bounds, columns=["gene_id", "symbol", "chrom", "start", "end"])
    expression = pd.DataFrame(dict.fromkeys(["far", "y", "twice", "unknown", "A1BG"], EXPRESSION.iloc[:, 0]))
    with pytest.warns(DataWarning, match="Skipped 1 gene.*'unknown'"):
        study, store = study_of(genotypes(("rs1", 100, COMMON)), expression, genes)
    assert [data.name for data in store] == ["A1BG"]
    for reason, words in zip(
        study.genes["reason"], ["No SNP", "chromosome", "more than one", "not in the table"], strict=False
    ):
        assert words in reason


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"genes": GENES.assign(chrom="NC_037328.1")}, "chromosomes are '1', and the genes' are 'NC_"),
        ({"genes": GENES.assign(gene_id="other")}, "No gene of expression"),
        ({"expression": EXPRESSION.rename(index=str.upper)}, "share no sample id"),
        ({"expression": EXPRESSION.reset_index(drop=True)}, "has no sample ids"),
        ({"expression": EXPRESSION.to_numpy()}, "path or a DataFrame"),
        ({"expression": EXPRESSION.replace(2.0, np.nan)}, "sample 'c', column 'ENSG01.7'"),
        ({"covariates": pd.DataFrame(np.eye(6), SAMPLES, list("uvwxyz"))}, "Too few samples"),
        ({"maf": 0.45}, "Lower maf"),
        ({"maf": 5}, "from 0 to 0.5"),
        ({"window": -1}, "whole number of bases"),
        ({"coding": "dominent"}, "Did you mean 'dominant'"),
    ],
)
def test_faults_are_named(change, message):
    with pytest.raises(InputError, match=message):
        study_of(genotypes(("rs1", 100, COMMON)), **change)


def test_a_copy_of_the_store_is_small_and_reads_for_as_long_as_the_original_lives():
    _, store = study_of(genotypes(*((f"rs{position}", position, COMMON) for position in range(50, 250))))
    packed = pickle.dumps(store)
    assert len(packed) < 1000
    with ThreadPoolExecutor(2) as pool:
        for data in pool.map(lambda _: pickle.loads(packed)[0], range(4)):
            assert_array_equal(data.X, np.tile(COMMON, (200, 1)).T)
    del store
    gc.collect()
    with pytest.raises(InputError, match="TMPDIR"):
        pickle.loads(packed)[0]


def test_the_plink_study_is_read_as_it_is(shared_data):
    bed_reader = pytest.importorskip("bed_reader")
    folder = shared_data / "geuvadis_chr22_plink"
    files = [
        folder / name
        for name in ("genotypes", "expression.bed.gz", "genes.tsv.gz", "genes.covariates.pc50.txt.gz")
    ]
    with pytest.warns(DataWarning, match="transform"):
        _, store = study_of(*files, window=100_000)
    with bed_reader.open_bed(folder / "genotypes.bed") as file:
        dosages = file.read(np.s_[:, np.isin(file.sid, store[0].predictors)], num_threads=1)
    assert (len(store), store[0].covariates.shape) == (95, (358, 53))
    assert_allclose(store[0].X, np.where(np.isnan(dosages), np.nanmean(dosages, axis=0), dosages), atol=1e-4)


def test_a_gene_is_placed_on_x_and_not_on_y_or_a_patch():
    places = [("G", "chrY", 1, 9), ("G", "chrX", 100, 200), ("G", "chrX_KI270880v1_alt", 1, 9)]
    genes = pd.DataFrame(places, columns=["gene_id", "chrom", "start", "end"])
    table = genotypes(("rs1", 100, COMMON)).assign(chrom="PAR1")
    annotation = pd.DataFrame([["23", 99, 100, "open"]])
    with pytest.warns(DataWarning, match="copy on Y or on a patch"):
        study, store = study_of(table, EXPRESSION.set_axis(["G"], axis=1), genes, annotation=annotation)
    assert study.genes["chromosome"].tolist() == ["X"] and store[0].groups == ("open",)


def test_plinks_joined_ids_are_matched_by_individual():
    table = genotypes(("rs1", 100, COMMON)).rename(columns={name: f"fam_1_{name}" for name in SAMPLES})
    with pytest.warns(DataWarning, match="'fam_1_a' is 'a'"):
        _, store = study_of(table, EXPRESSION[::-1].T)
    assert_array_equal(store[0].y, EXPRESSION.iloc[:, 0])


@pytest.mark.parametrize("extra", ["", "gid strand "])
def test_an_expression_bed_gives_the_genes(extra, tmp_path):
    text = f"#chr start end pid {extra}a b c d e f\nchr1 99 200 G g + 1 3 2 5 4 0\n"
    (path := tmp_path / "e.bed").write_text(text)
    table = genotypes(("before", 99, COMMON), ("first", 100, COMMON))
    for source in (path, pd.read_csv(path, sep=" "))[: 1 + bool(extra)]:
        _, store = study_of(table, source, genes=None)
        assert store[0].groups == ("outside", "inside") and store[0].y.tolist() == [1, 3, 2, 5, 4, 0]
    with pytest.raises(InputError, match="--genes"):
        study_of(table, genes=None)
