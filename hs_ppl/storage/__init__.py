"""Putting values on disk safely: whole or not at all, and never as pickles."""
