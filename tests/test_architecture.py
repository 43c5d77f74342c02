"""Rules of the source that no linter holds."""

import ast
from collections import defaultdict

from support import ROOT


def test_a_class_name_means_one_thing():
    places = defaultdict(list)
    for path in (ROOT / "mosverify").rglob("*.py"):
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ClassDef):
                places[node.name].append(path.name)
    assert len(places) > 100 and {name: files for name, files in places.items() if len(files) > 1} == {}
