"""Imports follow the flow of data, as docs/architecture.md draws it."""

import ast

# A part may import from those in earlier rows only. Modules not named here are the first row.
LAYERS = [
    {"counts", "attendance"},
    {"inference"},
    {"diagnostics", "placement"},
    {"report"},
    {"study"},
    {"paper", "cli"},
    {"__main__"},
]
# Inference never knows where counts or attendance came from.
APART = {("inference", "attendance"), ("inference", "counts")}


def rank(part):
    return next((row for row, parts in enumerate(LAYERS) if part in parts), -1)


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [f"{prefix}{alias.name}".split(".") for alias in node.names]
            yield from (name[1] for name in names if name[0] == "bayesmob" and name[1:])


def test_no_import_runs_against_the_arrows(repository):
    package = repository / "bayesmob"
    wrong = [
        f"{path.relative_to(package)} imports {used}"
        for path in package.rglob("*.py")
        for own in [path.relative_to(package).parts[0].removesuffix(".py")]
        for used in set(imported_parts(path)) - {own}
        if (own, used) in APART or (rank(used) >= max(rank(own), 0))
    ]
    assert wrong == []
