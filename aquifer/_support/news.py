"""A run says why it goes back to an earlier stage, through the logger named "aquifer".

The command line prints these lines. In Python, ``logging.basicConfig(level="INFO")`` shows them.
"""

import logging

NEWS = logging.getLogger("aquifer")


def tell(text: str) -> None:
    NEWS.info(text)
