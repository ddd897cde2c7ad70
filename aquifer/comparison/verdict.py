"""This puts a comparison's table into words.

A difference counts only as far as it exceeds two errors.
"""

import numpy as np
import pandas as pd

from stein_cf.base import listed
from stein_cf.result import to_two_digits

# Kass and Raftery (1995) call Bayes factors above these positive and strong.
POSITIVE, STRONG = 3, 20
# The error of a smaller difference in elpd is not to be trusted (Sivula and others, 2020).
LEAST_ELPD = 4


def verdict(table: pd.DataFrame, validation: str, *, in_doubt: bool) -> str:
    """Say what the evidence shows, and what the `validation`, such as "Leave-one-out", shows."""
    by_evidence, text = _by_evidence(table[table["log_evidence"].notna()])
    by_elpd, more = _by_elpd(table[table["elpd"].notna()], validation)
    sentences = [text, more]
    if by_evidence and by_elpd and not set(by_evidence) & set(by_elpd):
        sentences.append(
            "They disagree. The evidence charges a prior for all the room that it leaves unused, "
            "and cross-validation does not. To predict, follow cross-validation."
        )
    elif len(by_evidence or by_elpd) > 1 and len(by_elpd or by_evidence) > 1:
        sentences.append("So choose on other grounds, or use the average.")
    if not (text or more):
        return "Nothing can be compared; see the warnings."
    if in_doubt:
        sentences.append("But see the warnings.")
    return " ".join(filter(None, sentences))


def _by_evidence(table: pd.DataFrame) -> tuple[list[str], str]:
    """Return the priors that the evidence leaves in the running, and the sentences that say so."""
    if len(table) < 2:
        return [], ""
    table = table.sort_values("log_evidence", ascending=False, kind="stable")
    best, *others = table.index
    gaps = -table["log_bayes_factor"][1:]
    sure = gaps - 2 * table["log_bayes_factor_stderr"][1:]
    close = [name for name in others if not sure[name] > np.log(POSITIVE)]
    behind = [name for name in others if name not in close]
    sentences = []
    if close:
        why = f"the Bayes factor is only {'' if len(close) == 1 else 'up to '}"
        why += _factor(gaps[close].max())
        if gaps[close].max() > np.log(2 * POSITIVE):
            why = "the Bayes factor is too uncertain"
        sentences.append(
            f"By the evidence, the data cannot tell {best} from {listed(close)}: {why}."
        )
    if behind:
        how = "strongly " if sure[behind].min() > np.log(STRONG) else ""
        sentences.append(
            f"The evidence {how}favours {best} over {listed(behind)}, by a Bayes factor of "
            f"{_factor(gaps[behind].min())}{' or more' if len(behind) > 1 else ''}."
        )
    return [best, *close], " ".join(sentences)


def _by_elpd(table: pd.DataFrame, validation: str) -> tuple[list[str], str]:
    if len(table) < 2:
        return [], ""
    table = table.sort_values("elpd", ascending=False, kind="stable")
    best, *others = table.index
    clear = -table["elpd_difference"] > np.maximum(2 * table["elpd_difference_stderr"], LEAST_ELPD)
    close = [name for name in others if not clear[name]]
    behind = [name for name in others if clear[name]]
    sentences = []
    if close:
        sentences.append(f"{validation} cannot tell {best} from {listed(close)}.")
    if behind:
        sentences.append(f"{validation} shows that {best} predicts better than {listed(behind)}.")
    return [best, *close], " ".join(sentences)


def _factor(logarithm: float) -> str:
    if logarithm > np.log(1e6):
        return f"10^{logarithm / np.log(10):.0f}"
    return to_two_digits(np.exp(logarithm))
