"""The shape of the source. `lint-imports` checks the layers themselves."""

import ast
from collections import Counter


def test_no_folder_is_a_heap(pytestconfig):
    roots = (pytestconfig.rootpath / package for package in ("aquifer", "stein_cf"))
    modules = [path for root in roots for path in root.rglob("*.py") if path.stem != "__init__"]
    folder, count = Counter(path.parent for path in modules).most_common(1)[0]
    assert count <= 13, folder


def test_only_flow_asks_whether_a_site_is_a_rectangle(pytestconfig):
    package = pytestconfig.rootpath / "aquifer"
    asking = {
        path.relative_to(package).parts[0]
        for path in package.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if "rectangle" in getattr(node, "id", getattr(node, "attr", ""))
    }
    assert asking == {"flow"}
