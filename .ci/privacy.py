"""Refuse a read of another layer's private name, and a test of which method an estimator is.

Usage: python .ci/privacy.py PACKAGE_FOLDER. A private attribute belongs to the layers that define it.
"""

import ast
import collections
import sys
from pathlib import Path

NAMED_TUPLE = {"_replace", "_fields", "_asdict", "_make"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE


def definitions(tree):
    """The attributes that a module's classes declare or assign."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr
        for member in node.body if isinstance(node, ast.ClassDef) else ():
            targets = getattr(member, "targets", [getattr(member, "target", member)])
            yield from (getattr(target, "id", getattr(target, "name", "")) for target in targets)


def reads(tree):
    """Each attribute that is read or set by name, its line, and whether it is the object's own."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            yield node.attr, node.lineno, getattr(node.value, "id", None) in ("self", "cls")
        elif isinstance(node, ast.Call):
            function = getattr(node.func, "id", None)
            if function in ("getattr", "hasattr") and isinstance(node.args[1], ast.Constant):
                yield node.args[1].value, node.lineno, False
            if function in ("replace", "build"):
                yield from ((word.arg, node.lineno, False) for word in node.keywords if word.arg)


def method_names(tree):
    for node in ast.walk(tree):
        for member in node.body if isinstance(node, ast.ClassDef) else ():
            if isinstance(member, ast.Assign) and ast.unparse(member.targets[0]) == "name":
                yield ast.literal_eval(member.value)


def faults(package):
    trees = {file: ast.parse(file.read_text("utf-8")) for file in sorted(package.rglob("*.py"))}
    layers = {file: file.relative_to(package).parts[0] for file in trees}
    owners, methods = collections.defaultdict(set), set()
    for file, tree in trees.items():
        methods.update(method_names(tree))
        for name in definitions(tree):
            owners[name].add(layers[file])
    for file, tree in trees.items():
        layer = layers[file]
        for name, line, own in reads(tree):
            if is_private(name) and (layer not in owners[name] or (len(owners[name]) > 1 and not own)):
                yield f"{file}:{line}: {name} is not {layer}'s alone to read"
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                private = [alias.name for alias in node.names if is_private(alias.name)]
                yield from (f"{file}:{node.lineno}: {name} is private to {node.module}" for name in private)
            if isinstance(node, ast.Compare):
                named = {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)} & methods
                yield from (f"{file}:{node.lineno}: ask what it can do, not if it is {n!r}" for n in named)


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]))) or None)
