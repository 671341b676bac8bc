"""The engines by name. Code outside this package asks an `Engine` what it can do, and never what it is."""

from hs_ppl.engines.auto import Auto
from hs_ppl.engines.base import Engine
from hs_ppl.engines.ep.engine import ExpectationPropagation
from hs_ppl.engines.gibbs.engine import GibbsSampler
from hs_ppl.engines.job import Job
from hs_ppl.engines.nuts.engine import NoUTurnSampler
from hs_ppl.engines.vb.engine import VariationalBayes
from hs_ppl.errors import InputError, require_choice
from hs_ppl.posterior import NormalPosterior, Outcome

__all__ = ["Engine", "Job", "NormalPosterior", "Outcome", "get", "names", "register"]

VB, EP, AUTO, GIBBS, NUTS = _BUILT_IN = (
    VariationalBayes(),
    ExpectationPropagation(),
    Auto(),
    GibbsSampler(),
    NoUTurnSampler(),
)
_registered: dict[str, Engine] = {engine.name: engine for engine in _BUILT_IN}


class _Absent(Engine):
    """Stands in a loaded fit for a user's engine that this process has not been given."""

    def __init__(self, name: str) -> None:
        self.name = name

    def solve(self, job: Job) -> Outcome:
        raise InputError(f"This needs the engine '{self.name}' itself: pass it to hs.engines.register first.")


def names() -> list[str]:
    """The engines' names. The samplers come last, and NUTS last of all."""
    return sorted(_registered, key=lambda name: (_registered[name].samples, _registered[name].diverges))


def get(name: str) -> Engine:
    """The engine of a fit's ``settings.method``."""
    return _registered.get(name) or _Absent(name)


def register(engine: Engine) -> str:
    """Make an engine known by its name, which is returned. It replaces an earlier one of the user's."""
    if isinstance(engine, type) and hasattr(engine, "solve"):
        raise InputError(f"method is the class {engine.__name__}; call it, as in {engine.__name__}().")
    if not (isinstance(engine, Engine) and isinstance(engine.name, str) and engine.name):
        raise InputError(
            f"method must be a name, or a named object of a subclass of hs.engines.Engine; got {engine!r}."
        )
    if any(engine.name == each.name and engine is not each for each in _BUILT_IN):
        raise InputError(f"'{engine.name}' is the name of a built-in engine; give yours another.")
    _registered[engine.name] = engine
    return engine.name


def name_of(method: "str | Engine") -> str:
    """The name for a value of ``method=``, which is checked or registered."""
    if not isinstance(method, str):
        return register(method)
    require_choice("method", method, names())
    return method
