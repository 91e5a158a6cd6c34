import gc

import pytest

import cvarlib


def pytest_collection_finish():
    # The imported libraries hold many objects, which each garbage collection would scan again.
    gc.freeze()


@pytest.fixture
def trap():
    """The problem on which the epigraph scheme misses 122/9, the lower bound at alpha 0.8."""
    risks = [cvarlib.Marginal(values) for values in ([0, 3, 7], [0, 3, 4], [0, 3, 7])]
    return cvarlib.Problem(risks, lower=cvarlib.independence, upper=cvarlib.comonotone)


@pytest.fixture(params=[cvarlib.lower_bound, cvarlib.upper_bound], ids=["lower", "upper"])
def either_bound(request):
    return request.param
