"""Saved fits: the file, the stable tags of what it holds, and migrations from earlier formats."""
