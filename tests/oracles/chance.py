"""How far a right answer may stray by chance.

A seed does not fix a chain across processors, and the tests make a few hundred random comparisons.
With these limits, all of them pass for almost any seed. A test gets its power from small standard
errors, which it checks too, and never from a narrower limit.
"""

ERRORS = 4.5  # Standard errors. They are estimated too, so chance passes this once in about 10,000.
RARE = 1e-5  # A p-value.
