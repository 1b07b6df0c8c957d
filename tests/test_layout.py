import ast
from pathlib import Path

import beaconwatch_engine

ALLOWED = {"beaconwatch_engine", "numpy", "scipy", "numba", "math", "dataclasses", "typing", "collections", "enum"}
ALLOWED |= {"functools", "itertools", "heapq", "bisect", "abc", "operator", "graphlib", "warnings", "__future__"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


def test_the_engine_imports_no_service_clock_or_file_code():
    files = list(Path(beaconwatch_engine.__file__).parent.rglob("*.py"))
    assert files
    assert {(path.name, name) for path in files for name in imports(path) if name not in ALLOWED} == set()
