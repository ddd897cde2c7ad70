"""The likelihood joins one or more models of noise, each for its own rows of the data."""
