"""The shape of the source. `lint-imports` checks the layers themselves."""

import ast
from graphlib import TopologicalSorter

import pytest


@pytest.fixture(scope="module")
def modules(pytestconfig):
    """Return the syntax tree of each module of both packages, by its dotted name."""
    root = pytestconfig.rootpath
    paths = [path for package in ("aquifer", "stein_cf") for path in (root / package).rglob("*.py")]
    return {
        ".".join(path.relative_to(root).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
        for path in paths
    }


def folders_that_read(modules, is_wanted):
    return {
        name.split(".")[1]
        for name, tree in modules.items()
        for node in ast.walk(tree)
        if is_wanted(getattr(node, "id", getattr(node, "attr", "")))
    }


def test_only_flow_asks_whether_a_site_is_a_rectangle(modules):
    assert folders_that_read(modules, lambda name: "rectangle" in name) == {"flow"}


def test_nothing_reaches_past_the_seam_for_a_darcy_model(modules):
    assert not folders_that_read(modules, lambda name: name == "darcy")


def test_no_imports_go_in_a_circle_even_inside_functions(modules):
    def imported(tree):
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                yield from (node.module, *(f"{node.module}.{each.name}" for each in node.names))

    graph = {name: modules.keys() & set(imported(tree)) for name, tree in modules.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(modules)


def test_no_two_classes_share_a_name(modules):
    names = [
        node.name for tree in modules.values() for node in tree.body if type(node) is ast.ClassDef
    ]
    assert {name for name in names if names.count(name) > 1} == set()
