"""Finding what the user's handlers fix, for sites that would otherwise be deterministic and ignore them."""

from typing import Any

from numpyro import handlers, primitives


def given(name: str) -> Any:
    """The value that a ``condition`` or a ``do`` around the running model gives this site; or None."""
    probe: Any = {
        "type": "sample",
        "name": name,
        "value": None,
        "is_observed": False,
        "infer": {},
        "fn": None,
    }
    for handler in reversed(primitives._PYRO_STACK):
        if isinstance(handler, handlers.do):
            if probe["name"] in (handler.data or {}):
                return handler.data[probe["name"]]
        elif isinstance(handler, handlers.scope | handlers.condition):
            handler.process_message(probe)
    return probe["value"]
