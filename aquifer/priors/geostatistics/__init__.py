"""These fields are built on a spatial covariance."""
