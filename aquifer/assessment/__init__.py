"""How well a prior explains the data, and how much the answers owe to it."""
