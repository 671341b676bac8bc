"""The tags under which a saved fit stores the package's classes.

A tag never changes. When a class moves or is renamed, only its entry here does.
"""

from importlib import import_module

_CLASSES = {
    "data": ("problem.data", "Data"),
    "codata": ("problem.data", "Codata"),
    "learnt codata": ("scales.codata", "Learnt"),
    "regression": ("problem.regression", "Regression"),
    "scales": ("priors.scales", "Scales"),
    "settings": ("settings", "Settings"),
    "normal posterior": ("posterior.marginals", "NormalPosterior"),
    "vb posterior": ("posterior.marginals", "VBPosterior"),
    "ep posterior": ("posterior.marginals", "EPPosterior"),
    "sampled posterior": ("posterior.marginals", "SampledPosterior"),
    "result": ("result.value", "Result"),
    "fit": ("api.fitting", "Fit"),
    "cleaning": ("cleaning.record", "Cleaning"),
    "pairs": ("selection.edges", "Pairs"),
    "eqtl choices": ("applications.eqtl.results", "Choices"),
    "eqtl finding": ("applications.eqtl.discovery", "Finding"),
    "eqtl preparation": ("applications.eqtl.study", "Preparation"),
    "eqtl signal": ("applications.eqtl.signals", "Signal"),
    "eqtl study": ("applications.eqtl.study", "Study"),
}
_TAGS = {(f"hs_ppl.{module}", name): tag for tag, (module, name) in _CLASSES.items()}


def tag_of(kind: type) -> str:
    """The tag of a class."""
    if (kind.__module__, kind.__name__) not in _TAGS:
        raise TypeError(f"A {kind.__name__} cannot be saved: it has no tag in {__name__}.")
    return _TAGS[kind.__module__, kind.__name__]


def class_of(tag: str) -> type:
    """The class with a tag. It is imported only now, since most lie in layers above this one."""
    if tag not in _CLASSES:
        raise ValueError(f"'{tag}' is not one of the package's records")
    module, name = _CLASSES[tag]
    return getattr(import_module(f"hs_ppl.{module}"), name)
