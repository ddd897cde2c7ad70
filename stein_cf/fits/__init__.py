"""Each estimator fits control variates to the integrand, and averages what is left."""
