"""Blocks, memory, threads, Dask and checkpoints. Nothing here is statistics."""
