"""The estimators: each fits control variates to the integrand, and averages what is left."""
