import pytest


@pytest.fixture
def tiny():
    """Overrides for a study whose runs take a fraction of a second."""
    sampler = {"sampler.warmup": 30, "sampler.chains": 2}
    return {"solver.nodes": 100, "field.dimension": 1, "predictions.grid": 8, **sampler}
