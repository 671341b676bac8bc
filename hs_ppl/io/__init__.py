"""Files in and out: tables, genotypes and saved fits."""
