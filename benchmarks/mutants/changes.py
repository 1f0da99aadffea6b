"""Every small wrong change to the functions of a module, and how to put one into effect."""

import ast
import copy
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FunctionType

OPERATORS = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.Pow: ast.Mult,
    ast.BitAnd: ast.BitOr,
    ast.BitOr: ast.BitAnd,
    ast.And: ast.Or,
    ast.Or: ast.And,
}
COMPARISONS = {
    ast.Lt: ast.GtE,
    ast.LtE: ast.Gt,
    ast.Gt: ast.LtE,
    ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
}
_PAIRS = "minimum maximum, min max, sin cos, any all, expm1 exp, log1p log, cdf sf, ceil floor"
NAMES = {a: b for pair in _PAIRS.split(",") for a, b in (pair.split(), pair.split()[::-1])}


@dataclass(frozen=True)
class Mutant:
    """The expression or statement at ``index`` in a walk of the file becomes ``after``."""

    path: Path
    index: int
    lines: range
    before: str
    after: str

    def __str__(self) -> str:
        place = f"{self.path.parent.name}/{self.path.name}:{self.lines[0]}"
        return f"{place}  {self.before}  →  {self.after}"

    def apply(self, functions: list[FunctionType]) -> None:
        """Swap the code of the file's loaded functions, so that nothing need be imported again."""
        tree = ast.parse(self.path.read_text(encoding="utf-8"))
        _mutate(list(ast.walk(tree))[self.index])
        module = compile(ast.fix_missing_locations(tree), str(self.path), "exec")
        codes = {(code.co_qualname, code.co_firstlineno): code for code in _codes(module)}
        for function in functions:
            old = function.__code__
            function.__code__ = codes[old.co_qualname, old.co_firstlineno]
        # A constant that one of those functions made on import must be made again.
        namespace, own = functions[0].__globals__, {name for name, _ in codes}
        for statement in tree.body:
            match statement:
                case ast.Assign(value=ast.Call(func=ast.Name(id=name))) if name in own:
                    exec(ast.unparse(statement), namespace)


def mutants_of(path: Path) -> Iterator[Mutant]:
    """Inside functions, but for their annotations and the wording of errors and warnings."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    wanted = {
        id(node)
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef)
        for statement in function.body
        for node in _working_parts(statement)
    }
    for index, node in enumerate(ast.walk(tree)):
        if id(node) in wanted and _mutate(changed := copy.deepcopy(node)):
            lines = range(node.lineno, node.end_lineno + 1)
            yield Mutant(path, index, lines, ast.unparse(node), ast.unparse(changed))


def _working_parts(node: ast.AST) -> Iterator[ast.AST]:
    if isinstance(node, ast.Raise | ast.JoinedStr | ast.arguments):
        return
    if isinstance(node, ast.expr | ast.AugAssign):
        yield node
    for name, value in ast.iter_fields(node):
        skipped = name in ("annotation", "returns") or getattr(node, "arg", "") == "stacklevel"
        for child in () if skipped else value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST):
                yield from _working_parts(child)


def _mutate(node: ast.AST) -> bool:
    match node:
        case ast.BinOp() | ast.BoolOp() | ast.AugAssign() if type(node.op) in OPERATORS:
            node.op = OPERATORS[type(node.op)]()
        case ast.UnaryOp(op=ast.USub() | ast.Invert() | ast.Not()):
            node.operand = ast.UnaryOp(node.op, node.operand)
        case ast.Compare() if type(node.ops[0]) in COMPARISONS:
            node.ops[0] = COMPARISONS[type(node.ops[0])]()
        case ast.Constant() if type(node.value) in (int, float):
            node.value += 1
        case ast.Attribute() if node.attr in NAMES:
            node.attr = NAMES[node.attr]
        case ast.Call(func=ast.Name(id="min" | "max" | "any" | "all") as name):
            name.id = NAMES[name.id]
        case _:
            return False
    return True


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)
