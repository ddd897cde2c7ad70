"""This package answers the questions that a run is made for, with no new sampling."""
