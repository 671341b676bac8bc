"""The tables that the field's tools write."""

import bz2

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from hs_ppl.applications.network.expression import as_table, checked, oriented
from hs_ppl.errors import DataWarning, InputError
from hs_ppl.io import decoding, workbooks
from hs_ppl.io.tables import read_groups, read_table
from hs_ppl.problem.inputs import regressions

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.errors.DataWarning")

GENES = ["ZORA1", "BLIK2", "QUEM3"]
SAMPLES = [f"D{number}" for number in range(101, 113)]
COUNTS = pd.DataFrame(np.random.default_rng(0).integers(20, 900, (12, 3)), SAMPLES, GENES)


def lines(heading, *annotations, samples=SAMPLES):
    """The counts with genes in rows, after columns that each hold one value."""
    rows = [[*heading.split(" "), *samples]] + [
        [gene, *annotations, *map(str, COUNTS[gene])] for gene in GENES
    ]
    return "".join("\t".join(row) + "\n" for row in rows)


def row(name, cell):
    return "\t".join([name, *[cell] * 12]) + "\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def for_network(source, transpose=None):
    table = as_table(source, transpose=transpose)
    table = oriented(table, "expression", None, (), None) if transpose is None else table
    genes = checked(table, "expression", None, "none", "error", True).genes
    return pd.DataFrame(genes.values, genes.samples, genes.columns).astype(int).to_dict()


GEO = '!Series_title\t"One, two"\n' * 70 + row("!Sample_title", '"a b"') + "!series_matrix_table_begin\n"
GEO += lines("ID_REF") + "!series_matrix_table_end\n"
GCT = "#1.2\n3\t12\n" + lines("Name Description", "a gene")
FEATURECOUNTS = "Geneid Chr Start End Strand Length", "1;1", "5;90", "9;99", "+;+", "15"
FORMS = {
    "GEO": GEO,
    "GCT": GCT,
    "GCT from a spreadsheet": GCT.replace("2\n", "2\t\t\t\n", 2).replace("\t", ","),
    "GCT 1.3": "#1.3\n3\t12\t2\t1\n"
    + lines("id u v", "5", "x").replace("\n", "\n" + row("dose\tna\tna", "7"), 1),
    "featureCounts": "# Program:featureCounts\n"
    + lines(*FEATURECOUNTS, samples=[f"bam/{s}.sorted.bam" for s in SAMPLES]),
    "featureCounts after STAR": lines(
        *FEATURECOUNTS, samples=[f"{s}/Aligned.sortedByCoord.out.bam" for s in SAMPLES]
    ),
    "HTSeq": lines("") + row("__no_feature", "9000") + row("__ambiguous", "70"),
    "STAR": lines("gene").replace("\n", "\n" + row("N_unmapped", "9000"), 1),
    "cBioPortal": lines("Hugo_Symbol Entrez_Gene_Id", "7157"),
    "totals": lines("gene").replace("\n", "\n" + row("lib.size", "9000"), 1),
    "R's row names and symbols": lines(" Symbol", "A1BG"),
    "lengths": lines("gene_id Length", "4190"),
    "annotated": lines("Symbol gene_biotype chr start end baseMean", "coding", "X", "1", "9", "5.5"),
    "BED": "#chr\tstart\tend\t" + lines("gene_id").replace("\n", "\n1\t5\t6\t", 3),
    "bzip2 -1": bz2.compress(lines("gene").encode(), 1),
}


@pytest.mark.parametrize("transpose", [None, True])
@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_counts(saved, form, transpose):
    assert for_network(saved(FORMS[form]), transpose) == COUNTS.to_dict()


def test_annotations_are_set_aside_in_a_dataframe_too():
    table = COUNTS.T.assign(Length=4190, Description="a gene").rename_axis("gene")
    table.loc["__no_feature"] = table.iloc[0]
    with (
        pytest.warns(DataWarning, match="'Length', 'Description'"),
        pytest.warns(DataWarning, match="__no_f"),
    ):
        assert for_network(table) == COUNTS.to_dict()


def test_a_predictor_may_be_called_length_and_a_sample_start(saved):
    table = read_table(saved("sample,length,mass\nstart,4,1.5\nend,5,2.5\nmid,7,0.5\n"))
    (data,) = regressions(table, [1.0, 2.0, 4.0])
    assert data.X.tolist() == [[4, 1.5], [5, 2.5], [7, 0.5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines(""), "may have genes in rows.*--transpose"),
        (lines("gene").replace("QUEM3", "ZORA1"), "more than one row for 'ZORA1'.*lines 2, 4.*--merge-rows"),
        (GEO.rpartition("QUEM3")[0], "cut short"),
        (GEO.partition("ZORA1")[0] + "!series_matrix_table_end\n", "without values"),
        (GCT.replace("\t12\n", "\t11\n", 1), "declares 11 samples"),
        (lines("gene", "u", "v"), "line 1 has 13 names for the 15 columns"),
        ("#chr\tstart\tend\tu\tv\n1\t5\t6\t0.5\t0.7\n", "column 4, 'u', holds numbers"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_ambiguous_or_broken_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        for_network(saved(content))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (COUNTS.T.rename_axis("sample"), "may have genes in rows"),
        (COUNTS.T.set_axis(["acrR", "ada", "Xist"]), "may have genes in rows"),
        (COUNTS.T.set_axis([7157, 672, 54]), "may have genes in rows"),
        (COUNTS.assign(batch=[1, 2] * 6), "'batch' seems to describe the samples"),
        (COUNTS.assign(depth=COUNTS.sum(axis=1)), "'depth' is the sum"),
    ],
)
def test_doubts_about_an_expression_table(table, message):
    with pytest.warns(DataWarning, match=message):
        checked(oriented(table, "e", None, (), None), "e", None, "log", "error", False)


def test_genes_may_be_the_samples_of_a_regression(saved):
    table = read_table(saved("gene,gene_length,log2FoldChange\nA,400,1.5\nB,500,2.5\n"))
    assert table.to_dict("list") == {"gene_length": [400, 500], "log2FoldChange": [1.5, 2.5]}


def test_familiar_symbols_show_the_orientation():
    table = COUNTS.set_axis(["TP53", "ACTB", "QUEM3"], axis=1)
    assert for_network(table.T) == for_network(table) == table.to_dict()


def test_rows_are_merged_on_request(saved):
    path = saved("Hugo_Symbol,Entrez_Gene_Id,u,v\nA,1,1,2\n,22,5,6\nA,1,3,NA\n")
    assert read_table(path, True, merge_rows="mean").to_dict("list") == {"A": [2, 2], "22": [5, 6]}
    np.testing.assert_array_equal(read_table(path, True, merge_rows="sum")["A"], [4, np.nan])


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("t.txt", "FID IID y\nf a 1.5\nf b -9\n", {"y": {"a": 1.5}}),
        ("t.txt", "#IID\tPHENO1\n1\t2\n2\t0\n3\t1\n", {"PHENO1": {"1": 2, "3": 1}}),
        ("t.eigenvec", "#FID\tIID\tPC1\n0\t7\t0.5\n0\t8\t1.5\n", {"PC1": {"7": 0.5, "8": 1.5}}),
        ("t.eigenvec", "1 7 0.5\n1 8 1.5\n", {"PC1": {"7": 0.5, "8": 1.5}}),
        ("t.txt", "7 7 0.5\n8 8 1.5\n", {"V1": {"7": 0.5, "8": 1.5}}),
        ("t.fam", "f a 0 0 1 0.5\nf b 0 0 2 -9\n", {"SEX": {"a": 1}, "PHENO1": {"a": 0.5}}),
        ("t.txt", "#P\tS\tAge\n#1\t1\t1\nPATIENT_ID\tSAMPLE_ID\tAGE\np\ta\t61\np\tb\t[Not Available]\n",
         {"AGE": {"a": 61}}),
        ("t.csv", "eid,y\n3640186,0.5\n1207304,1.5\n", {"y": {"3640186": 0.5, "1207304": 1.5}}),
        ("t.csv", "y,caseID\n0.5,9\n1.5,4\n", {"y": {"9": 0.5, "4": 1.5}}),
        ("t.csv", "sample,y\n10E1,0.5\n1E2,1.5\n", {"y": {"10E1": 0.5, "1E2": 1.5}}),
        ("t.csv", "sample,y\n1.1,0.5\n1.10,1.5\n", {"y": {"1.1": 0.5, "1.10": 1.5}}),
        ("t.csv", "patient_id,sample,y\n7,a,0.5\n2,b,1.5\n2,c,1\n", {"y": {"a": 0.5, "b": 1.5, "c": 1}}),
        ("t.csv", "gene,ID_1,ID_2\nA,5,6\nB,7,8\n", {"ID_1": {"A": 5, "B": 7}, "ID_2": {"A": 6, "B": 8}}),
        ("t.csv", "gene,symbol,0.5\nG1,A,5.5\nG2,B,7.5\n", {"0.5": {"G1": 5.5, "G2": 7.5}}),
        ("t.csv", "id,lipid,BID\na,5,6\nb,7,8\n", {"lipid": {"a": 5, "b": 7}, "BID": {"a": 6, "b": 8}}),
        ("t.csv", "#1,0.5\n#2,1.5\nc,2.5\n", {0: {"#1": 0.5, "#2": 1.5, "c": 2.5}}),
    ],
)  # fmt: skip
def test_ids_and_missing_values(saved, name, content, expected):
    assert read_table(saved(content, name)).dropna().to_dict() == expected


def test_points_that_may_separate_thousands_are_named(saved):
    with pytest.warns(DataWarning, match=r"2\.088 \(line 3\)"):
        read_table(saved("id;u;v\na;25;505\nb;808;2.088\nc;49;1.717\n"))


def test_an_id_may_start_as_a_comment_does(saved):
    table = read_table(saved("id,u,v\na,1,2\n#b,3,\n#c,,\n# a remark,,\nd,5,6\ne,7,8\n"))
    assert table.index.tolist() == ["a", "#b", "#c", "d", "e"] and table.loc["#b", "u"] == 3


def test_the_column_of_ids_can_be_named(saved):
    path = saved("y,tube\n0.5,9\n1.5,4\n")
    assert read_table(path, id_column="tube").to_dict() == {"y": {"9": 0.5, "4": 1.5}}
    with pytest.warns(DataWarning, match="No file has a column 'vial'"):
        read_table(path, id_column="vial")


@pytest.mark.parametrize("code", [-9, -999, 9999])
def test_a_code_for_missing_values_is_refused_until_it_is_settled(saved, code):
    values = np.random.default_rng(0).normal(4, 3, 30).round(3)
    values[[3, 7]] = code
    path = saved(pd.Series(values, name="y").to_csv())
    with pytest.raises(InputError, match=f"line 5, column 'y'.*--missing-codes={code}"):
        read_table(path)
    np.testing.assert_array_equal(
        read_table(path, missing_codes=code)["y"], np.where(values == code, np.nan, values)
    )
    np.testing.assert_array_equal(read_table(path, missing_codes=[])["y"], values)


def test_labels_that_differ_in_case_are_one_but_genotypes_are_not(saved):
    with pytest.warns(DataWarning, match="'known', 'KNOWN' joined 'Known'"):
        assert read_groups(saved("Known\nknown \nKNOWN\n"), list("abc")) == ["Known"] * 3
    table = read_table(saved("id,sex,locus\na,M,AA\nb,m,Aa\nc,F,aa\n"), text=True)
    assert table.to_dict("list") == {"sex": ["M", "M", "F"], "locus": ["AA", "Aa", "aa"]}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "encoding"), [("вес", "cp1251"), ("表", "shift-jis"), ("重量", "gbk")])
def test_a_named_encoding_leaves_unicode_files_alone(saved, name, encoding):
    for own in (encoding, "utf-8", "utf-16"):
        assert read_table(saved(f"id,{name}\na,1\n".encode(own)), encoding=encoding).to_dict() == {
            name: {"a": 1}
        }


def test_a_wrong_encoding_is_named(saved):
    path = saved("id,âge\na,1\n".encode("cp1252"))
    for encoding, message in (
        ("utf-8", "line 1 is not in the encoding utf-8"),
        ("rot13", "Unknown encoding"),
    ):
        with pytest.raises(InputError, match=message):
            read_table(path, encoding=encoding)


def test_limits_on_lines_cells_and_sheets(saved, monkeypatch, tmp_path):
    with pytest.raises(InputError, match="line 2 has a cell longer than the limit of 131,072"):
        read_table(saved("y\n" + "1" * 200_000))
    monkeypatch.setattr(decoding, "LONGEST_LINE", 100)
    with pytest.raises(InputError, match="line 2 is longer than the limit of 100 characters"):
        read_table(saved("y\n" + "0.25," * 21))
    monkeypatch.setattr(workbooks, "MOST_CELLS", 100)
    COUNTS.to_excel(tmp_path / "book.xlsx", startrow=30)
    with pytest.raises(InputError, match="limit of 100 cells"):
        read_table(tmp_path / "book.xlsx")


def test_another_hdf5_file_is_named(tmp_path):
    with h5py.File(tmp_path / "matrix.h5", "w") as file:
        file["matrix"] = [1.0]
    with pytest.raises(InputError, match="not AnnData"):
        read_table(tmp_path / "matrix.h5")


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_anndata_as_a_file_and_as_an_object(form, tmp_path):
    anndata = pytest.importorskip("anndata")
    names = (pd.DataFrame(index=pd.Index(each, dtype=object)) for each in (SAMPLES, GENES))
    data = anndata.AnnData(form(COUNTS.to_numpy(np.float32)), *names)
    data.write_h5ad(path := tmp_path / "e.h5ad")
    assert for_network(path) == for_network(data) == COUNTS.to_dict()
    (found,) = regressions(data, pd.Series(np.arange(12.0), SAMPLES)[::-1])
    assert found.predictors == tuple(GENES) and found.y.tolist() == list(range(12))
