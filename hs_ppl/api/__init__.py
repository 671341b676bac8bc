"""The functions and classes that users call for regressions."""
