"""Rules on the source that no linter knows."""

import ast
from pathlib import Path

import jaxcredit

SOURCE = Path(jaxcredit.__file__).parent
_LIBRARIES_OWN = {"_replace", "_asdict", "_fields", "_make", "_exit"}  # of named tuples, and os._exit


def foreign_private_members(text):
    """The private members that a file uses on another object, and that none of its own classes defines."""
    tree, defined, used = ast.parse(text), set(), set()
    for kind in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        defined |= {node.name for node in kind.body if isinstance(node, ast.FunctionDef)}
        defined |= {node.target.id for node in kind.body if isinstance(node, ast.AnnAssign)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.startswith("__"):
            if ast.unparse(node.value) not in ("self", "cls", "super()"):
                used.add(node.attr)
            elif isinstance(node.ctx, ast.Store):
                defined.add(node.attr)
    return used - defined - _LIBRARIES_OWN


def test_no_file_uses_a_private_member_of_another_files_class():
    assert foreign_private_members("def f(pool):\n    return pool._grid") == {"_grid"}
    found = {
        str(path.relative_to(SOURCE)): foreign_private_members(path.read_text("utf-8")) for path in SOURCE.rglob("*.py")
    }
    assert {name: members for name, members in found.items() if members} == {}
