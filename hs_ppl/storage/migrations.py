"""Bringing what an earlier format version stored up to the present one."""

from typing import Any

import numpy as np

from hs_ppl.priors.saving import UnsavedPrior
from hs_ppl.scales import limits

_VERSION_1_TAGS = {
    "Data": "data",
    "Regression": "regression",
    "Scales": "scales",
    "Settings": "settings",
    "VBPosterior": "vb posterior",
    "EPPosterior": "ep posterior",
    "SampledPosterior": "sampled posterior",
    "Result": "result",
    "Fit": "fit",
    "Pairs": "pairs",
    "Choices": "eqtl choices",
    "Finding": "eqtl finding",
    "Preparation": "eqtl preparation",
    "Signal": "eqtl signal",
    "Study": "eqtl study",
}
"""Version 1 stored a module and a class name, of which the second is unique."""


def upgrade_objects(version: int, objects: list[list[Any]]) -> list[list[Any]]:
    """A file's packed objects, with every record under its tag."""
    if version > 1:
        return objects
    return [
        [kind, [_VERSION_1_TAGS[content[1]], content[2]] if kind == "record" else content]
        for kind, content in objects
    ]


def upgrade_fields(version: int, tag: str, fields: dict[str, Any]) -> dict[str, Any]:
    """The fields of a record, or the arguments of a shared problem, as its class takes them now."""
    if version > 1:
        return fields
    if tag == "shared problem":
        return fields | {"scale_responses": fields["standardize"]}
    if tag == "settings" and fields["schedule"] == "default" and fields["method"] not in ("ep", "auto"):
        return fields | {"schedule": "bound"}
    if tag in ("fit", "result"):
        return fields | {"limits": _version_1_limits(fields)}
    if tag == "eqtl finding":
        return {"weight" if name == "effect" else name: value for name, value in fields.items()}
    return fields


def upgrade_extras(version: int, result: Any, extras: dict[str, Any]) -> dict[str, Any]:
    """What an application stored beside its fit, as its ``from_saved`` takes it now."""
    if version > 1 or extras["kind"] != "eqtl":
        return extras
    # Version 1 predicted with a third of the fit's means and two thirds of the effects of a few signals.
    pairs = zip(extras["_findings"], result.posteriors, strict=True)
    findings = [found._replace(weight=(posterior.mean + 2 * found.weight) / 3) for found, posterior in pairs]
    return extras | {"_findings": findings}


def _version_1_limits(fit: dict[str, Any]) -> tuple[str, ...]:
    """Version 1 did not record them, and judged by where τ lay."""
    settings, priors, scales = fit["settings"], fit["priors"], fit["scales"]
    estimated = not (settings.scales_given or scales.half_cauchy or settings.schedule == "paper")
    if not estimated or any(isinstance(prior, UnsavedPrior) for prior in priors):
        return ()
    sizes = limits.census(fit["problem"])
    found = np.where(scales.tau < 1.01 * limits.for_evidence(sizes, priors).lowest, limits.LOWER, "")
    if sizes.typical_counts.sum() > sizes.rows.mean() and limits.load(scales.tau, sizes, priors) > 0.999:
        found[:] = limits.UPPER
    return tuple(np.where(sizes.typical_counts > 0, found, "").tolist())
