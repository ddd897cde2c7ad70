import re

import aquifer
from stein_cf.result import with_error


def test_page_is_self_contained_and_keeps_text_as_text(result, tmp_path):
    result.save(tmp_path)
    stored = aquifer.load_result(tmp_path)
    stored.warnings.append("<script>x</script>.csv")
    aquifer.write_report(stored, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script>" not in page and "&lt;script&gt;" in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    assert page.count("<img") == 12
    row = result.estimates["theta_1"]
    assert with_error(row["mc_mean"], row["mc_stderr"]) in page
    assert with_error(row["split_mean"], row["split_stderr"]) in page
    row = result.variances["theta_2"]
    assert with_error(row["mc_mean"], row["mc_stderr"]) in page
