"""Bringing what an earlier format version stored up to the present one."""

from typing import Any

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
    if version == 1 and tag == "shared problem":
        return fields | {"scale_responses": fields["standardize"]}
    return fields


def upgrade_extras(version: int, result: Any, extras: dict[str, Any]) -> dict[str, Any]:
    """What an application stored beside its fit, as its ``from_saved`` takes it now."""
    return extras
