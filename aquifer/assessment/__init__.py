"""This package finds how well a prior explains the data, and how much the answers owe to it."""
