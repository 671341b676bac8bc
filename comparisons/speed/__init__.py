"""The package's speed and memory, beside its peers in the same run."""
