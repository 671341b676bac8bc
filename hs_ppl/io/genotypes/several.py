"""Genotypes in several files, such as one for each chromosome."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from hs_ppl.errors import InputError, listing
from hs_ppl.io.genome import Regions
from hs_ppl.io.genotypes.reader import Batch, Reader


class SeveralReader(Reader):
    """Files with the same samples, in any order, and with different variants."""

    def __init__(self, readers: Sequence[Reader]) -> None:
        first, *others = self._readers = readers
        for other in others:
            if odd := sorted(set(first.samples) ^ set(other.samples)):
                raise InputError(
                    f"{first.name} and {other.name} differ in the samples {listing(odd)}. Files that "
                    "are read together need the same samples: leave out these samples, or the file."
                )
        name = f"{first.name} and {others[0].name if len(others) == 1 else f'{len(others)} more files'}"
        super().__init__(name, first.samples, [key for reader in readers for key in reader.declared])

    def _batches(self, regions: Regions, samples: np.ndarray) -> Iterator[Batch]:
        wanted, earlier = [self.samples[sample] for sample in samples], dict[str, pd.Index]()
        for reader in self._readers:
            reader.declared, reader.gene_chromosomes = self.declared, self.gene_chromosomes
            own = [np.empty(0, np.uint64)]
            for batch in reader.read(regions, pd.Index(reader.samples).get_indexer(wanted)):
                own.append(_fingerprints(batch.variants))
                for name, seen in earlier.items():
                    if (twice := seen.get_indexer(own[-1]) >= 0).any():
                        chromosome, position = batch.variants[["chromosome", "position"]].iloc[twice.argmax()]
                        raise InputError(
                            f"The variant at {chromosome}:{position} is in both {name} and {reader.name}. "
                            "Give files that do not overlap."
                        )
                yield batch
            earlier[reader.name] = pd.Index(np.unique(np.concatenate(own)))
            self.chromosomes |= reader.chromosomes
            self.counts.update(reader.counts)


def _fingerprints(variants: pd.DataFrame) -> np.ndarray:
    """A number for each place and pair of alleles, whichever of them is counted."""
    alleles = np.sort(variants[["effect_allele", "other_allele"]].to_numpy(object), axis=1)
    keys = variants[["chromosome", "position"]].assign(first=alleles[:, 0], second=alleles[:, 1])
    return pd.util.hash_pandas_object(keys.astype(str), index=False).to_numpy()
