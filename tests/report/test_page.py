import re
from types import SimpleNamespace

import pytest

import aquifer
from aquifer.report.prior_tables import _share
from aquifer.report.table import gain_note
from stein_cf.result import with_error


def test_page_is_self_contained_and_keeps_text_as_text(result, tmp_path):
    result.save(tmp_path)
    stored = aquifer.load_result(tmp_path)
    stored.warnings.append("<script>x</script>.csv")
    aquifer.write_report(stored, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script>" not in page and "&lt;script&gt;" in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    assert page.count("<img") == 14 + ("Posterior sd, on its own scale" in page)
    row = result.estimates["theta_1"]
    assert with_error(row["mc_mean"], row["mc_stderr"]) in page
    assert with_error(row["split_mean"], row["split_stderr"]) in page
    row = result.variances["theta_2"]
    assert with_error(row["mc_mean"], row["mc_stderr"]) in page


def test_the_page_leads_with_the_means_and_their_gain(result, tmp_path, no_images):
    aquifer.write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    order = [
        "The posterior mean of theta_1",
        "From the same draws",
        "Log-permeability",
        "Error budget",
    ]
    assert sorted(order, key=page.index) == order


@pytest.mark.parametrize(
    ("errors", "phrases"),
    [
        ((0.001, 0.04, 0.01), ["is 40 times smaller", "need 1,600 times", "is 4 times smaller"]),
        ((0.04, 0.04, 3.1), ["is about the same", "is 78 times larger"]),
        ((0.02, 0.04, None), ["is 2 times smaller", "4 times the solves or more."]),
    ],
)
def test_the_gain_is_put_in_words(result, errors, phrases):
    row = dict(zip(("stderr", "mc_stderr", "split_stderr"), errors, strict=True))
    (note,) = gain_note(
        SimpleNamespace(
            summary=result.summary, _has_scores=True, draws=result.draws, estimates={"theta_1": row}
        )
    )
    assert all(phrase in note for phrase in phrases)
    assert ("paper" in note) == (errors[2] is not None)


@pytest.mark.parametrize(
    ("share", "stderr", "shown"),
    [(2.38, 0.2, "all"), (-0.6, 0.1, "none"), (0.5, 0.9, "too noisy"), (1.04, 0.05, "100")],
)
def test_the_prior_s_share_is_a_percentage_or_words(share, stderr, shown):
    assert _share(share, stderr).startswith(shown)
