from calibrate import calibrate


def test_the_truth_ranks_uniformly_among_the_draws():
    sampler = {"chains": 1, "warmup": 40, "draws": 60}
    overrides = {"solver.nodes": 121, "sampler": sampler, "prior.bounds": [-2, 2]}
    assert calibrate(16, overrides).min() > 0.01
