"""Independent answers to test against: finite elements, closed forms and known targets."""
