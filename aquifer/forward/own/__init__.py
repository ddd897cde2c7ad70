"""The user's own function, object or server is tried out here, and made into a `Model`."""
