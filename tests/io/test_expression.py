import pandas as pd
import pytest

from hs_ppl.errors import InputError
from hs_ppl.io.expression import read_covariates, read_expression

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.errors.DataWarning")

SAMPLES = ("a", "b", "c")
FASTQTL = "#Chr\tstart\tend\tID\ta\tb\tc\n1\t0\t1\tG1\t0.5\t1\t2\n1\t5\t6\tG2\t3\t4\t5\n"
FORMS = [
    FASTQTL,
    FASTQTL.replace("\t", ";").replace("0.5", "0,5"),
    "#chr start end pid gid strand a b c\n1 0 1 G1 . + 0.5 1 2\n1 5 6 G2 . - 3 4 5\n",
    "#chr start end pid strand a b c\n1 0 1 G1 + 0.5 1 2\n1 5 6 G2 - 3 4 5\n",
    "#chr start end pid gid a b c\n1 0 1 G1 G1 0.5 1 2\n1 5 6 G2 G2 3 4 5\n",
    "chr start end gene length a b c\n1 0 1 G1 900 0.5 1 2\n1 5 6 G2 700 3 4 5\n",
    "gene_id,Length,a,b,c\nG1,900,0.5,1,2\nG2,700,3,4,5\n__no_feature,0,7,7,7\n",
    "gene,a,b,c\nG1,0.5,1,2\nG2,3,4,5\n",
    "sample,G1,G2\na,0.5,3\nb,1,4\nc,2,5\n",
]


@pytest.mark.parametrize("text", FORMS)
@pytest.mark.parametrize("as_frame", [False, True])
def test_every_layout_gives_samples_by_genes(text, as_frame, tmp_path):
    source = tmp_path / "e.txt"
    source.write_text(text)
    if as_frame:
        separator = next(mark for mark in "\t; ," if mark in text)
        source = pd.read_csv(source, sep=separator, decimal="," if separator == ";" else ".")
    matrix = read_expression(source, SAMPLES)
    assert (matrix.samples, matrix.columns) == (SAMPLES, ("G1", "G2"))
    assert matrix.values.tolist() == [[0.5, 3], [1, 4], [2, 5]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("G2", "G1", "more than one row for 'G1'.*lines 2, 3"),
        ("G2", ".", "line 3 has no id in column 4"),
        ("\t4\t", "\tlow\t", "line 3, column 'b'"),
        ("\tb\t", "\ta\t", "more than one column is named 'a'"),
    ],
)
def test_faults_are_named(old, new, message, tmp_path):
    (tmp_path / "e.bed").write_text(FASTQTL.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_expression(tmp_path / "e.bed", SAMPLES)


@pytest.mark.parametrize(
    "text", ["id a b c\nPC1 0.5 1 2\nsex f m f\n", "id,PC1,sex\na,0.5,f\nb,1,m\nc,2,f\n"]
)
def test_covariates_in_either_orientation(text, tmp_path):
    (tmp_path / "c.txt").write_text(text)
    matrix = read_covariates(tmp_path / "c.txt", SAMPLES)
    assert (matrix.samples, matrix.columns) == (SAMPLES, ("PC1", "sex[m vs f]"))
    assert matrix.values.tolist() == [[0.5, 0], [1, 1], [2, 0]]
