"""This reads the memory that a process has used. It needs Linux."""

import resource


def peak_megabytes():
    """Return the greatest size that this process has had so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
