import gzip

import numpy as np
import pandas as pd
import pytest

from hs_ppl.errors import DataWarning, InputError
from hs_ppl.io.genes import read_annotation, read_genes
from hs_ppl.io.genome import Regions

GTF = (
    "#!genome-build x\n"
    'chr2\tsrc\texon\t1500\t2000\t.\t-\t.\tgene_id "G1"; gene_name "A";\n'
    'chr2\tsrc\texon\t1001\t1100\t.\t-\t.\tgene_id "G1"; gene_name "A";\n'
    'chrM\tsrc\tgene\t1\t50\t.\t+\t.\tgene_id "G2";\n'
)
GFF = (
    "##gff-version 3\n2\ts\tgene\t1001\t2000\t.\t-\t.\tID=gene:G1;Name=A\n"
    "2\ts\tmRNA\t1001\t1900\t.\t-\t.\tID=t1;Parent=gene:G1\nMT\ts\tncRNA_gene\t1\t50\t.\t+\t.\tID=G2\n##FASTA\n>2\n"
)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("g.tsv", b"gene_id\tchrom\tstart\tend\nG1\tchr2\t1001\t2000\nG2\tMT\t1\t50\n"),
        (
            "g.csv",
            b"Chromosome/scaffold name,Gene start (bp),Gene end (bp),Gene stable ID\n"
            b'2,"1,001","2,000",G1\nM,1,50,G2',
        ),
        ("g.csv", '"";chr;start;stop\r\nG1;2;1001;2e3\r\nG2;MT;1;50\r\nG2;MT;1;50\r\n'.encode("utf-16")),
        ("g.bed", b"track name=x\nchr2\t1000\t2000\tG1\t0\t-\nchrM\t0\t50\tG2\t0\t+\n"),
        ("g.bed.gz", gzip.compress(b"chrom start end name\n2 1000 2000 G1\nMT 0 50 G2\n", mtime=0)),
        ("g.gtf", GTF.replace("\n", "\r\n").encode("utf-8-sig")),
        ("g.gtf.gz", gzip.compress(GTF.encode(), mtime=0)),
        ("g.gff3", GFF.encode()),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_convention_gives_the_same_bounds(name, content, tmp_path):
    (tmp_path / name).write_bytes(content)
    genes = read_genes(tmp_path / name).drop(columns="symbol")
    assert genes.to_numpy().tolist() == [["G1", "2", 1001, 2000], ["G2", "MT", 1, 50]]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g.csv", "gene,chrom,tss\nG1,1,5\n", "no column for 'start', 'end'"),
        ("g.txt", "chr1\t0\t5\tG1\nchr1\t7\t9\tG2\n", r"must end in \.bed"),
        ("g.csv", "gene,chrom,start,end\nG1,1,1,5\nG2,1,9,5\n", "line 3: '1:9-5' is not an interval"),
        ("g.csv", "gene,chrom,start,end\nG1,1,NA,5\n", "line 2, column 'start'"),
        ("g.csv", "gene,chrom,start,end\nG1,1,1,5\n,1,1,5\n", "line 3 has no gene id"),
        ("g.bed", "1\t0\t5\n", "three columns"),
        ("g.bed", "", "not a BED"),
        ("g.gtf", GTF + "chr2\tsrc\texon\t15", "line 5 is not GTF"),
        ("g.gtf", "# nothing\n", "no line with a gene_id"),
    ],
)
def test_faults_are_named(name, content, message, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        read_genes(tmp_path / name)


def test_start_sites_given_as_genes_are_reported():
    with pytest.warns(DataWarning, match="one base long"):
        read_genes(pd.DataFrame({"chr": [1], "start": [5], "end": [5]}, index=["G1"]))


def test_annotation_classes(tmp_path):
    path = tmp_path / "open.bed"
    path.write_text("chr1\t0\t10\tweak enhancer\nchr1\t20\t30\n")
    assert read_annotation(path).to_numpy().tolist() == [["1", 1, 10, "weak enhancer"], ["1", 21, 30, "open"]]
    path.write_text("".join(f"1\t{peak}\t{peak + 1}\tpeak{peak}\n" for peak in range(30)))
    with pytest.warns(DataWarning, match="30 names"):
        assert set(read_annotation(path)["label"]) == {"open"}


def test_regions_agree_with_a_search_of_every_interval():
    rng = np.random.default_rng(0)
    start = rng.integers(1, 400, 25)
    end, positions = start + rng.integers(0, 20, 25), np.arange(1, 450)
    regions = Regions(pd.DataFrame({"chromosome": "1", "start": start, "end": end}), margin=2)
    expected = ((start[:, None] - 2 <= positions) & (positions <= end[:, None] + 2)).any(axis=0)
    assert 0 < expected.mean() < 1
    assert np.array_equal(regions.holds("1", positions), expected)
    assert not regions.holds("2", positions).any()


def test_gff3_escapes_and_refseq_accessions(tmp_path):
    lines = [
        "NC_037328.1 s region 1 9000 . + . ID=r;Name=1;chromosome=1;genome=chromosome",
        "NC_037328.1 s gene 10 20 . + . ID=gene-A%2CB%3B1;Name=A%20B",
        "NW_020190.1 s region 1 9000 . + . ID=s;Name=1;chromosome=1;genome=genomic",
        "NW_020190.1 s gene 10 20 . + . ID=gene-C;gene=c",
    ]
    (path := tmp_path / "g.gff").write_text("\n".join(lines).replace(" ", "\t"))
    assert read_genes(path).iloc[:, :3].to_numpy().tolist() == [
        ["A,B;1", "A B", "1"],
        ["C", "c", "NW_020190.1"],
    ]
    assert read_genes(path, genotyped={"NC_037328.1"})["chromosome"][0] == "NC_037328.1"
