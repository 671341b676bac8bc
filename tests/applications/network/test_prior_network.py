import gzip

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from hs_ppl.applications.network.prior import as_edges, classify
from hs_ppl.errors import DataWarning, InputError

GENES = ("A", "B", "NA", "D", "E")
TRUTH = np.zeros((5, 5), int)
TRUTH[[0, 1, 1, 2], [1, 0, 2, 1]] = 1
NAMED = pd.DataFrame(np.triu(TRUTH), GENES, GENES)


def classes_of(prior, genes=GENES):
    codes, groups = classify(as_edges(prior, set(genes)), genes, genes)
    return np.array(groups)[codes]


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "prior").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "prior"

    return write


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "prior",
    [
        [("A", "B"), ("NA", "B"), ("B", "A")],
        {("A", "B"), ("B", "NA")},
        pd.DataFrame({"tf": ["B", "B"], "gene": ["A", "NA"]}),
        nx.DiGraph([("A", "B"), ("NA", "B")]),
        NAMED,
        NAMED.iloc[::-1, [3, 2, 0, 1]] > 0,
        NAMED.loc[["A", "B"], ["B", "NA"]],
        NAMED.rename_axis("gene").reset_index(),
    ],
)
def test_objects(prior):
    assert np.array_equal(classes_of(prior) == "present", TRUTH)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        "from,to\nA,B\nNA,B\n",
        "A\tB\nB\tNA\n",
        "A pp B\nB pp NA\n",
        "A\tB\t1\nB\tNA\t1\nD\tE\t0\n",
        '"","from","to"\n"1","A","B"\n"2","B","NA"\n',
        "from to\n1 A B\n2 B NA\n",
        "source,target,score,selected\nA,B,3.1,True\nB,NA,2.5,True\nD,E,0.1,False\n",
        "Gene A;Gene B\r\n A ;B\r\n\r\nNA;B\r\n".encode("utf-16"),
        NAMED.to_csv(),
        NAMED.to_csv(index=False),
        NAMED.to_csv(sep=" ", index_label=False),
        NAMED.loc[["A", "B"], ["B", "NA"]].to_csv(),
        gzip.compress(
            (NAMED.T + np.eye(5)).to_csv(sep=";", decimal=",", index_label="gene").encode(), mtime=0
        ),
    ],
    ids=lambda content: repr(content[:16]),
)
def test_files(file, content):
    assert np.array_equal(classes_of(file(content)) == "present", TRUTH)


def test_numbers_as_names(file):
    found = classes_of(file("7157,672\n672,5290\n"), ("7157", "672", "5290", "1", "2"))
    assert np.array_equal(found == "present", TRUTH)


def test_a_matrix_without_names_is_taken_in_order(file):
    for prior in (TRUTH, sparse.csr_array(TRUTH), file(NAMED.to_csv(header=False, index=False))):
        with pytest.warns(DataWarning, match="in the data's order"):
            assert np.array_equal(classes_of(prior) == "present", TRUTH)


def test_classes(file):
    with pytest.warns(DataWarning, match="more than one class"):
        found = classes_of(file("from,to,kind\nA,B,up\nB,NA,down\nD,E,up\nE,D,down\n"))
    assert [found[1, 0], found[1, 2], found[4, 3], found[0, 4]] == ["up", "down", "down + up", "absent"]
    assert classes_of(NAMED.mul([1, 2, 0, 0, 0], axis=0))[1].tolist() == [
        "1",
        "absent",
        "2",
        "absent",
        "absent",
    ]


def test_weights_are_cut_into_three_classes():
    genes = tuple(f"g{k}" for k in range(16))
    with pytest.warns(DataWarning, match="15 distinct weights"):
        found = classes_of([("g0", f"g{k}", k * (-1) ** k) for k in range(1, 16)], genes)
    assert found[0, 1:].tolist() == ["weak"] * 5 + ["medium"] * 5 + ["strong"] * 5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to\nA,B\nB,NA\nA,d\nY,Z\n", "'d', 'Y', 'Z'. Names are matched with their case"),
        ("from,to\nA,B\nB,NA\nD,D\n", "1 edge.* to itself"),
        ("from,to,class\nA,B,known\nB,NA,KNOWN\n", "only in case"),
        ("u,v\nA,B\nB,NA\n", "read as a header"),
        ("from,to,pmid,year\nA,B,1,2001\nB,NA,2,2002\n", "'pmid', 'year' were not used"),
    ],
)
def test_what_is_left_out_is_said(file, content, message):
    with pytest.warns(DataWarning, match=message):
        assert np.array_equal(classes_of(file(content)) == "present", TRUTH)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to\nP1,P2\nP2,P3\n", "fewer than two match"),
        ("from,to\nA,B\nD,\nB,E\n", "line 3 lacks a gene"),
        ("gene,a,b,d\nA,0,1,0\nB,0,0,1\nD,0,0,0\n", "only the column 'gene'"),
        ("A\nB\n", "two columns"),
        ("from,to\n", "no rows"),
        (",A,B,D\nA,0,1,0\nB,,0,1\nD,0,0,0\n", "Write 0"),
        (",A,B,D\nA,0,1,0\nA,0,0,1\nD,0,0,0\n", "more than one row named 'A'"),
        (",A,B,B\nA,0,1,0\nB,0,0,1\nD,0,0,0\n", "more than one column"),
        ("0,1,0\n1,0,0\n0,0,0\n", "3 rows without names"),
    ],
)
def test_refusals(file, content, message):
    with pytest.raises(InputError, match=message):
        classes_of(file(content))


OMNIPATH = """source target source_genesymbol target_genesymbol is_directed is_stimulation
P1 P2 A B 1 0
P2 P3 B NA 0 1
D COMPLEX:P8_P9 D Y_Z 1 1
Q1 E X E 1 1
"""


@pytest.mark.filterwarnings("ignore::hs_ppl.errors.DataWarning")
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("p.csv", "from,to,weight\nA,B,1.00\nB,NA,1.0\nD,E,0.00\nA,E,-0e0\n"),
        ("p.csv", "from;to;weight\nA;B;0,5\nB;NA;0,5\nD;E;0,0\n"),
        ("p.csv", "from,to,edge\nA,B,T\nB,NA,T\nD,E,F\n"),
        ("p.csv", "from,to,known,database\nA,B,1,u\nB,NA,1,u\nD,E,0,u\n"),
        ("p.csv", "from,to,directed,type\nA,B,1,u\nB,NA,0,u\n"),
        ("p.csv", "id1,id2,name1,name2\nP1,P2,A,B\nP2,P3,B,NA\nD,P5,D,X\nP6,E,Y,E\n"),
        ("p.tsv", OMNIPATH),
        ("p.tsv", OMNIPATH.upper()),
        ("p.tsv", OMNIPATH.splitlines()[0] + "\nP2 COMPLEX:P1_P3 B A_NA 1 0\n"),
        ("p.sif", "B\tbinds to\tA\tNA\nE\n"),
        ("p.sif.txt", "B pp A NA\nA pp B\n"),
        ("p.gmt", "ONE\t\tA\tB\tOTHER\nTWO\tthe second\tNA\tB\t\nTHREE\tna\tD\n"),
    ],
)
def test_the_fields_files(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    assert np.array_equal(classes_of(tmp_path / name), np.where(TRUTH, "present", "absent"))


def test_an_unknown_column_of_yes_and_no_must_be_named(file):
    path = file("from,to,validated,type\nA,B,1,u\nB,NA,1,u\nD,E,0,u\n")
    with pytest.raises(InputError, match="--prior-column validated"):
        classes_of(path)
    assert [len(as_edges(path, set(GENES), column).ends) for column in ("validated", "none")] == [2, 3]
    with pytest.raises(InputError, match="is for an edge list"):
        as_edges(NAMED, set(GENES), "validated")
