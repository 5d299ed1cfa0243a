"""Two implementations of the weighted copula that share no code with wcjax, to time it against.

Both `paper_method` (A) and `numpy_grid` (B) offer

    log_density(tail, body, weight, parameters, uv) -> array of shape (n,)
    fit(tail, body, weight, uv, start, bounds=None) -> (parameters, log_likelihood, evaluations)

where `parameters` is flat: the tail's, the body's, then θ.
"""
