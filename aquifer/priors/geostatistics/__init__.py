"""Fields built on a spatial covariance."""
