"""Each sampler is a kernel, with a way to start it and warm it up."""
