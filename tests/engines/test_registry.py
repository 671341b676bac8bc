import pytest
from examples import sparse_regressions

import hs_ppl as hs
from hs_ppl import engines

pytestmark = pytest.mark.filterwarnings("ignore::hs_ppl.errors.ConvergenceWarning")


class Borrowed(engines.Engine):
    """EP under another name, or only its first regression."""

    def __init__(self, name="borrowed", count=None):
        self.name, self.count = name, count

    def solve(self, job):
        outcome = engines.EP.solve(job)
        return outcome._replace(posteriors=outcome.posteriors[: self.count])


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(engines, "_registered", dict(engines._registered))


def test_a_saved_fit_opens_without_its_engine(tmp_path):
    fit = hs.fit(*sparse_regressions(), method=Borrowed())
    assert fit.settings.method == "borrowed" and "borrowed" in engines.names()
    fit.save(tmp_path / "fit.nc")
    del engines._registered["borrowed"]
    loaded = hs.load(tmp_path / "fit.nc")
    assert loaded.summary().equals(fit.summary()) and repr(loaded) == repr(fit)
    with pytest.raises(hs.InputError, match="Unknown method 'borrowed'"):
        hs.validate(loaded)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": Borrowed}, "call it"),
        ({"method": object()}, "subclass of hs.engines.Engine"),
        ({"method": Borrowed("vb")}, "built-in engine"),
        ({"method": Borrowed(count=1)}, "one posterior for each regression"),
        ({"method": Borrowed(), "scale": "half-cauchy"}, "needs method 'gibbs' or 'nuts'"),
    ],
)
def test_an_unusable_engine_is_refused(options, message):
    with pytest.raises(hs.InputError, match=message):
        hs.fit(*sparse_regressions(), **options)
