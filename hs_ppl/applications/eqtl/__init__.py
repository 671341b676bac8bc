"""cis-eQTL mapping: each gene's expression regressed on the SNPs in and around it."""

from hs_ppl.applications.eqtl.mapping import eqtl
from hs_ppl.applications.eqtl.results import Eqtl

__all__ = ["Eqtl", "eqtl"]
