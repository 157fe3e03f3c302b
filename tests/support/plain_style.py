"""The rules of plain style that ruff lacks: python tests/support/plain_style.py [PATH ...]."""

import ast
import re
import sys
from pathlib import Path

VAGUE_NAMES = {"one", "found", "own", "held", "given", "other"}
BOOLEAN_NAME = re.compile(r"_?(is|has|can)_|(bool|any|all|isin|isna|notna|isinstance)$")


def _name(node):
    return next((getattr(node, key) for key in ("id", "attr", "arg") if hasattr(node, key)), None)


def _is_boolean(node):
    if isinstance(node, ast.UnaryOp):
        return isinstance(node.op, ast.Not | ast.Invert)
    if isinstance(node, ast.Subscript):
        return _is_boolean(node.value)
    name = _name(node.func if isinstance(node, ast.Call) else node)
    return isinstance(node, ast.Compare) or bool(BOOLEAN_NAME.match(name or ""))


def _factors(node):
    if not isinstance(getattr(node, "op", None), ast.Mult):
        return []
    return [node.left, node.right] if isinstance(node, ast.BinOp) else [node.value]


def faults_in(source):
    """Yield the line and the rule of each fault."""
    nodes = list(ast.walk(ast.parse(source)))
    whole_conditions = {node.test for node in nodes if isinstance(node, ast.If | ast.While)}
    for node in nodes:
        is_variable = isinstance(node, ast.Name | ast.arg)
        is_attribute = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if (is_variable or is_attribute) and _name(node).strip("_") in VAGUE_NAMES:
            yield node.lineno, "vague name"
        if isinstance(node, ast.NamedExpr) and node not in whole_conditions:
            yield node.lineno, "walrus inside an expression"
        if any(map(_is_boolean, _factors(node))):
            yield node.lineno, "multiplication by a boolean"


def faults_under(*roots):
    paths = [path for root in map(Path, roots) for path in (root, *sorted(root.rglob("*.py")))]
    return [
        f"{path}:{line}: {rule}"
        for path in paths
        if path.is_file()
        for line, rule in sorted(set(faults_in(path.read_text(encoding="utf-8"))))
    ]


if __name__ == "__main__":
    sys.exit("\n".join(faults_under(*sys.argv[1:] or ["src"])) or None)
