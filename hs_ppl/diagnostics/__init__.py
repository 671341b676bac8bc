"""Checking one answer against another."""
