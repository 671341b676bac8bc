import gzip
import struct
import warnings
import zlib
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hs_ppl.errors import DataWarning, InputError
from hs_ppl.io.genome import Regions
from hs_ppl.io.genotypes import open_genotypes
from hs_ppl.io.genotypes.index import indexed_contigs
from hs_ppl.io.reading import reading

cyvcf2 = pytest.importorskip("cyvcf2")
bed_reader = pytest.importorskip("bed_reader")

HEADER = """##fileformat=VCFv4.2
##contig=<ID=chr1>
##contig=<ID=chrX>
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
##FORMAT=<ID=DS,Number=A,Type=Float,Description="">
##FORMAT=<ID=GP,Number=G,Type=Float,Description="">
##FORMAT=<ID=HDS,Number=2,Type=Float,Description="">
"""
DOSAGES = np.array([[0, 1, 2], [2, np.nan, 0]])
RECORDS = [
    "chr1 100 rs1 A G GT 0/0 0|1 1/1",
    "chr1 200 rs2 C T GT 1/1 ./. 0/0",
    "chr1 5000 far C T GT 0/1 0/1 0/0",
]


def vcf_text(records, header=HEADER, samples="a b c"):
    lines = [f"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT {samples}".split()]
    lines += [[*record.split()[:5], ".", ".", ".", *record.split()[5:]] for record in records]
    return header + "".join("\t".join(line) + "\n" for line in lines)


def written(path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def read(source, samples=None, spans=(("1", 100, 200), ("X", 1, 1000))):
    reader = open_genotypes(source)
    regions = Regions(pd.DataFrame(spans, columns=["chromosome", "start", "end"]))
    batches = list(
        reader.read(regions, np.arange(len(reader.samples)) if samples is None else np.array(samples))
    )
    variants = pd.concat([batch.variants for batch in batches], ignore_index=True)
    return variants, np.concatenate([batch.dosages for batch in batches]), reader


def bgzip(content):
    packer = zlib.compressobj(wbits=-15)
    body = packer.compress(content) + packer.flush()
    head = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack("<H", len(body) + 25)
    return head + body + struct.pack("<II", zlib.crc32(content), len(content))


def as_bcf(folder):
    source = cyvcf2.VCF(written(folder / "source.vcf", vcf_text(RECORDS)))
    writer = cyvcf2.Writer(str(folder / "g.bcf"), source, mode="wb")
    for record in source:
        writer.write_record(record)
    writer.close()
    return folder / "g.bcf"


def as_plink(folder, chromosome="1"):
    properties = {
        "iid": ["a", "b", "c"],
        "sid": ["rs1", "rs2", "far"],
        "chromosome": [chromosome] * 3,
        "bp_position": [100, 200, 5000],
        "allele_1": ["G", "T", "T"],
        "allele_2": ["A", "C", "C"],
    }
    bed_reader.to_bed(folder / "g.bed", np.vstack([DOSAGES, [1, 1, 0]]).T, properties, num_threads=1)
    return folder / "g.bed"


def as_pgen(folder):
    pgenlib = pytest.importorskip("pgenlib")
    with pgenlib.PgenWriter(bytes(folder / "g.pgen"), 3, variant_ct=3, nonref_flags=False) as writer:
        for row in ([0, 1, 2], [2, -9, 0], [1, 1, 0]):
            writer.append_biallelic(np.array(row, np.int8))
    sites = ["#CHROM POS ID REF ALT", *(" ".join(record.split()[:5]) for record in RECORDS)]
    written(folder / "g.pvar", "##source=x\n" + "\n".join(sites).replace(" ", "\t") + "\n")
    written(folder / "g.psam", "#FID\tIID\tSEX\nf\ta\t1\nf\tb\t2\nf\tc\tNA\n")
    return folder / "g.pgen"


def in_parts(folder):
    turned = vcf_text(["chr1 200 rs2 C T GT 0/0 1/1 ./."], samples="c a b")
    written(folder / "part1.vcf.tbi", "")
    return [written(folder / "part1.vcf", vcf_text(RECORDS[:1])), written(folder / "part2.vcf", turned)]


PHASED = vcf_text(["chr1 100 rs1 A G GT /0/0 |0|1 |1|1", "chr1 200 rs2 C T GT 1/1 |.|. 0/0"]).replace(
    "4.2", "4.4"
)
TABLE = "id,chrom,pos,ref,alt,a,b,c\nrs1,chr1,100,A,G,0,1,2\nrs2,1.0,200,C,T,2,NA,0\nfar,1,5000,C,T,1,1,0\n"
TRAW = "CHR\tSNP\t(C)M\tPOS\tCOUNTED\tALT\ta\tb\tc\n"
TRAW += "1\trs1\t0\t100\tG\tA\t0\t1\t2\n1\trs2\t0\t200\tT\tC\t2\tNA\t0\n"
FORMS = {
    "vcf": lambda folder: written(folder / "g.vcf", vcf_text(RECORDS)),
    "crlf": lambda folder: written(folder / "g.vcf", vcf_text(RECORDS).replace("\n", "\r\n")),
    "gzip": lambda folder: written(folder / "g.gz", gzip.compress(vcf_text(RECORDS).encode(), mtime=0)),
    "bgzip": lambda folder: written(folder / "g.vcf.gz", bgzip(vcf_text(RECORDS).encode()) + bgzip(b"")),
    "marked, with blank lines": lambda folder: written(folder / "g.vcf", f"\ufeff{vcf_text(RECORDS)}\n\n"),
    "leading phase marks": lambda folder: written(folder / "g.vcf", PHASED),
    "bcf": as_bcf,
    "pgen": as_pgen,
    "pgen prefix": lambda folder: as_pgen(folder).with_suffix(""),
    "pvar": lambda folder: as_pgen(folder).with_suffix(".pvar"),
    "list": in_parts,
    "pattern": lambda folder: in_parts(folder)[0].with_name("part*"),
    "plink": as_plink,
    "plink prefix": lambda folder: as_plink(folder).with_suffix(""),
    "csv": lambda folder: written(folder / "g.csv", TABLE),
    "utf-16": lambda folder: written(folder / "g.csv", TABLE.replace(",", ";").encode("utf-16")),
    "traw": lambda folder: written(folder / "g.traw", TRAW),
    "frame": lambda folder: pd.read_csv(written(folder / "g.csv", TABLE)),
    "indexed frame": lambda folder: pd.read_csv(written(folder / "g.csv", TABLE), index_col=0),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_same_region(form, tmp_path):
    variants, dosages, reader = read(FORMS[form](tmp_path), samples=[2, 0, 1])
    assert reader.samples == ("a", "b", "c")
    assert variants.to_numpy().tolist() == [["rs1", "1", 100, "G", "A"], ["rs2", "1", 200, "T", "C"]]
    assert_array_equal(dosages, DOSAGES[:, [2, 0, 1]])


def test_an_index_gives_what_streaming_gives(shared_data, tmp_path):
    indexed = shared_data / "geuvadis_chr22_dosage" / "genotypes.vcf.gz"
    with gzip.open(indexed, "rb") as file:
        plain = written(tmp_path / "g.vcf", b"".join(file.readlines(2**20)))
    spans = [("22", 32200161, 32210000), ("22", 32205000, 32220000), ("22", 32230000, 32240000)]
    (first, values, _), (second, others, _) = read(indexed, spans=spans), read(plain, spans=spans)
    assert first["position"].iloc[0] == 32200161
    pd.testing.assert_frame_equal(first, second)
    assert_array_equal(values, others)


@pytest.mark.parametrize(
    ("record", "expected", "counted"),
    [
        ("chr1 100 . A G,T GT 0/1 1/2 2/2", [[1, 1, 0], [0, 1, 2]], "multi-allelic"),
        ("chr1 100 . A G,T DS 0.5,0 1,1 .", [[0.5, 1, np.nan], [0, 1, np.nan]], "multi-allelic"),
        ("chrX 100 . A G GT 1 0/1 0", [[2, 1, 0]], "haploid"),
        ("chrX 100 . A G GT 1 1 .", [[2, 2, np.nan]], "haploid"),
        ("chrX 100 . A G GT:DS 1:0.9 0/1:1 0:0.1", [[1.8, 1, 0.2]], "haploid"),
        ("chrX 100 . A G GT:DS .:0.9 ./.:0.9 .:1.5", [[1.8, 0.9, 1.5]], "haploid"),
        ("chr1 100 . A G GT:DS .:0.9 0/1:1 0/0:0", [[0.9, 1, 0]], None),
        ("chrX 100 . A G DS 0.9 1 0", [[0.9, 1, 0]], "sites"),
        ("chr1 100 . A G GP 0.1,0.2,0.7 0,0,0 .", [[1.6, np.nan, np.nan]], "sites"),
        ("chr1 100 . A G GP 0,70,90 10,0,10 90,90,0", [[1e-7 + 2e-9, 1, 2]], "sites"),
        ("chr1 100 . A G GT:GP 0/0:0,7,90 0/1:9,0,9 ./.:9,9,0", [[0, 1, np.nan]], None),
        (
            "chr1 100 . A G,T GP 0,0,0,0,1,0 0,0,0,0.5,0,0.5 0,0,1,0,0,0",
            [[1, 0, 2], [1, 1.5, 0]],
            "sites multi-allelic",
        ),
        ("chrX 100 . A G GP 0.25,0.75 0,1,0 1,0", [[1.5, 1, 0]], "sites haploid"),
        ("chrX 100 . A G HDS 0.25,0.5 0.75 .", [[0.75, 1.5, np.nan]], "sites haploid"),
        ("chrX 100 . A G DS:HDS 0.75:0.25,0.5 0.75:0.75 .", [[0.75, 1.5, np.nan]], "haploid"),
        ("chr1 100 . A G GT ./1 . 1/1", [[np.nan, np.nan, 2]], None),
        ("chr1 100 . A G GT:DS 0/0:0.25 0/1:. ./.:1.5", [[0.25, 1, 1.5]], None),
    ],
)
def test_irregular_calls(record, expected, counted, tmp_path):
    _, dosages, reader = read(written(tmp_path / "g.vcf", vcf_text([record])))
    assert_allclose(dosages, expected, rtol=1e-6)
    assert [what.split()[0] for what in +reader.counts] == (counted or "").split()


def test_a_dosage_that_the_header_does_not_declare(tmp_path):
    text = vcf_text(["chr1 100 . A G DS 0.25 . 2"], header="##fileformat=VCFv4.2\n")
    assert_array_equal(read(written(tmp_path / "g.vcf", text))[1], [[0.25, np.nan, 2]])


def test_a_site_without_an_alternative_is_counted(tmp_path):
    variants, _, reader = read(
        written(tmp_path / "g.vcf", vcf_text(["chr1 100 . A . GT 0/0 0/0 0/0", RECORDS[1]]))
    )
    assert variants["snp"].tolist() == ["rs2"]
    assert reader.counts.total() == 1


def test_ids_place_the_variants_in_either_orientation(tmp_path):
    table = pd.DataFrame(DOSAGES, ["chr1_100_A_G_b38", "1:200:C:T"], ["a", "b", "c"])
    table.T.to_csv(tmp_path / "g.csv")
    for source in (table, table.T, tmp_path / "g.csv"):
        variants, dosages, reader = read(source)
        assert variants.iloc[:, 1:].to_numpy().tolist() == [["1", 100, "G", "A"], ["1", 200, "T", "C"]]
        assert_array_equal(dosages, DOSAGES)
        assert reader.samples == ("a", "b", "c")


def test_unknown_alleles_are_reported_and_samples_are_not_taken_for_them():
    with pytest.warns(DataWarning, match="names no alleles for 2"):
        variants, dosages, _ = read(pd.DataFrame(DOSAGES, ["1:100", "1:200"], ["A1", "A2", "A3"]))
    assert set(variants["effect_allele"]) == {"counted"}
    assert_array_equal(dosages, DOSAGES)


def test_plink_23_is_x_unless_the_genes_have_a_23(tmp_path):
    path = as_plink(tmp_path, "23")
    with warnings.catch_warnings(action="error"):
        assert set(read(path)[0]["chromosome"]) == {"X"}
    assert set(read(path, spans=[("23", 1, 300)])[0]["chromosome"]) == {"23"}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g.vcf", vcf_text([RECORDS[0], "chr1 200 . C T GT 0/1"]), "line 10 has 10 fields"),
        ("g.vcf", vcf_text([RECORDS[0], "chr1 200 . C T GT 0/1 0/1 0/1 1/1"]), "line 10 has 13 fields"),
        ("g.vcf", vcf_text([RECORDS[0], "chr1 200 . C T GT 0/1 0/x 0/1"]), "after chr1:100"),
        ("g.vcf", vcf_text(["chr1 100 . A G GT 0/3 0/0 0/0"]), "allele that ALT lacks"),
        ("g.vcf", vcf_text(["chr1 100 . A G DS 0 7 1"]), "sample 'b' has the dosage 7 at 1:100"),
        ("g.vcf", vcf_text(RECORDS, samples="a a c"), "repeats the sample ids 'a'"),
        ("g.vcf", vcf_text(RECORDS) + vcf_text(RECORDS, samples="c b a"), "line 19 is a second header"),
        ("g.vcf", "not a VCF\n", "not readable as VCF"),
        ("g.vcf", HEADER + "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n", "no samples"),
        ("g.vcf.gz", bgzip(vcf_text(RECORDS).encode()), "cut short"),
        ("g.vcf.gz", gzip.compress(vcf_text(RECORDS * 5000).encode(), mtime=0)[:-200], "cut short"),
        ("g.pgen", "x", r"g\.pvar"),
        ("g.bgen", "x", "plink2 --make-pgen"),
        ("g.csv", TABLE.replace("NA", "-9"), "dosage -9"),
        ("g.csv", TABLE.replace("NA", "A/G"), "line 3, column 'b'"),
        ("g.csv", TABLE.replace("200", "2.5"), "line 3.*not a position"),
        ("g.csv", "id,a,b\nrs1,0,1\n", "line 2: 'rs1' has no place"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_faults_are_named(name, content, message, tmp_path):
    with pytest.raises(InputError, match=message), warnings.catch_warnings(action="ignore"):
        read(written(tmp_path / name, content))


@pytest.mark.parametrize(
    ("suffix", "spoil", "message"),
    [
        (".bed", lambda content: content[:-1], "cut short"),
        (".bed", lambda content: b"chr1\t0\t5\n", "not a PLINK 1"),
        (".bim", lambda content: content.replace(b"200", b"x"), "not a .bim"),
        (".fam", lambda content: content.replace(b" b ", b" a "), "repeats the sample ids 'a'"),
        (".fam", lambda content: b"a\nb\nc\n", "line 1 lacks"),
    ],
)
def test_plink_faults_are_named(suffix, spoil, message, tmp_path):
    part = as_plink(tmp_path).with_suffix(suffix)
    part.write_bytes(spoil(part.read_bytes()))
    with pytest.raises(InputError, match=message):
        read(part)


def test_absent_files_are_named(tmp_path):
    as_plink(tmp_path).with_suffix(".fam").unlink()
    with pytest.raises(InputError, match=r"g\.fam"):
        read(tmp_path / "g")
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "other.vcf")


def test_a_file_that_doubles_haploid_dosages_does_so_at_every_site(tmp_path):
    records = ["chrX 100 . A G GT:DS 1:1.8 0/1:1 0:0.2", "chrX 200 . A G GT:DS 0:0.4 0/1:1 0:0.2"]
    _, dosages, reader = read(written(tmp_path / "g.vcf", vcf_text(records)))
    assert_allclose(dosages, [[1.8, 1, 0.2], [0.4, 1, 0.2]], rtol=1e-6)
    assert any("doubled" in what for what in +reader.counts)


@pytest.mark.parametrize(
    ("own", "wanted"),
    [("23", "X"), ("24", "Y"), ("25", "X"), ("26", "MT"), ("PAR1", "X"), ("chrPAR2", "X"), ("X", "23"),
     ("NC_000022.11", "22"), ("22", "NC_000022.11")],
)  # fmt: skip
def test_chromosome_codes_mean_the_same_in_every_format(own, wanted, tmp_path):
    vcf = written(tmp_path / "g.vcf", vcf_text(RECORDS).replace("chrX", "chr2").replace("chr1", own))
    for source in (
        vcf,
        as_plink(tmp_path, own),
        written(tmp_path / "g.traw", TRAW.replace("\n1\t", f"\n{own}\t")),
    ):
        with nullcontext() if source.suffix == ".bed" else pytest.warns(DataWarning, match=f" as {wanted}"):
            variants, dosages, _ = read(source, spans=[(wanted, 100, 200)])
        assert set(variants["chromosome"]) == {wanted}
        assert_array_equal(dosages, DOSAGES)


def test_23_is_an_autosome_where_there_is_also_an_x_or_a_27(tmp_path):
    records = ["23 100 autosomal A G GT 0/0 0/1 1/1", "chrX 100 sexed A G GT 0/0 0/1 1/1"]
    assert read(written(tmp_path / "g.vcf", vcf_text(records)))[0]["snp"].tolist() == ["sexed"]
    with pytest.raises(InputError, match="23 may be the genes' X"):
        read(written(tmp_path / "g.csv", TABLE.replace("chr1", "23").replace("far,1", "far,29")))


def with_index(path, records):
    """A bgzip file with one block of records on chr1, and a tabix index as the specification has it."""
    head, body = bgzip(vcf_text([]).encode()), bgzip(vcf_text(records).removeprefix(vcf_text([])).encode())
    start, end = len(head) << 16, len(head + body) << 16
    index = b"TBI\x01" + struct.pack("<8i", 1, 2, 1, 2, 0, ord("#"), 0, 5) + b"chr1\0"
    index += struct.pack("<iIiQQiQ", 1, 4681, 1, start, end, 1, start)
    written(path, head + body + bgzip(b""))
    written(path.with_suffix(".gz.tbi"), bgzip(index) + bgzip(b""))
    return head + body


@pytest.mark.filterwarnings("error")
def test_an_index_is_used_only_while_it_fits_the_file(tmp_path):
    content = with_index(path := tmp_path / "g.vcf.gz", RECORDS)
    assert indexed_contigs(path, tmp_path / "g.vcf.gz.tbi") == ["chr1"]
    assert_array_equal(read(path)[1], DOSAGES)
    added = vcf_text(["chrX 100 new A G GT 0/0 0/1 1/1"]).removeprefix(vcf_text([]))
    for changed in (content + bgzip(added.encode()), bgzip((vcf_text(RECORDS) + added).encode())):
        written(path, changed + bgzip(b""))
        with pytest.warns(DataWarning, match=r"index .*g\.vcf\.gz\.tbi"):
            assert read(path)[0]["snp"].tolist() == ["rs1", "rs2", "new"]


def test_files_read_together_must_agree_in_samples_and_not_overlap(tmp_path):
    whole = written(tmp_path / "g.vcf", vcf_text(RECORDS))
    with pytest.raises(InputError, match="1:100 is in both"):
        read([whole, as_plink(tmp_path)])
    with pytest.raises(InputError, match="differ in the samples 'c', 'd'"):
        read([whole, written(tmp_path / "h.vcf", vcf_text([], samples="a b d"))])


def test_a_tables_code_for_missing_dosages_can_be_named(tmp_path):
    with reading(missing_codes=-9):
        assert_array_equal(read(written(tmp_path / "g.csv", TABLE.replace("NA", "-9")))[1], DOSAGES)


def test_sites_that_fail_a_filter_are_kept_and_counted(tmp_path):
    text = vcf_text(RECORDS).replace("G\t.\t.", "G\t.\tq10").replace("T\t.\t.", "T\t.\tGENOTYPED")
    _, dosages, reader = read(written(tmp_path / "g.vcf", text))
    assert_array_equal(dosages, DOSAGES)
    assert +reader.counts == {"sites kept although their FILTER is not PASS": 1}


def test_a_pgen_must_be_of_one_set(tmp_path):
    written(as_pgen(tmp_path).with_suffix(".psam"), "#IID\na\nb\n")
    with pytest.raises(InputError, match="not of one set"):
        read(tmp_path / "g")


def test_plinks_text_exports_count_the_allele_that_they_name(tmp_path):
    raw = "FID IID PAT MAT SEX PHENOTYPE 1:100:A:G_A 1:200:C:T_T\nf a 0 0 1 -9 2 2\nf b 0 0 2 -9 1 NA\n"
    variants, dosages, reader = read(written(tmp_path / "g.raw", raw))
    assert variants.iloc[:, 3:].to_numpy().tolist() == [["A", "G"], ["T", "C"]] and reader.samples == (
        "a",
        "b",
    )
    assert_array_equal(dosages, [[2, 1], [2, np.nan]])
    traw = TRAW.replace("G\tA", "0\t2").replace("a\tb\tc", "1_1\t2_2\t3_3")
    variants, _, reader = read(written(tmp_path / "g.traw", traw))
    assert variants["effect_allele"].tolist() == ["0", "T"] and reader.samples == ("1_1", "2_2", "3_3")
