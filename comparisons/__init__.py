"""Seeded comparisons with the paper, with exact answers and with other tools."""
