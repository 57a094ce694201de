"""What determines the results of a live Python function: its code and the values that it reads."""

import ast
import functools
import hashlib
import inspect
import sysconfig
import textwrap
import types
from collections.abc import Mapping
from typing import Any

import numpy as np

_MAX_DEPTH = 8
_LIBRARY_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_CHANGING_METHODS = {"append", "extend", "add", "update", "insert", "pop", "clear", "setdefault", "put"}


def describe_callable(function: object) -> str:
    return _describe(function, ())


def syntax_tree(function: object) -> ast.FunctionDef | None:
    """The definition of a function whose source is at hand."""
    try:
        node = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]  # type: ignore[arg-type]
    except (OSError, TypeError, SyntaxError, IndexError):
        return None
    return (
        node if isinstance(node, ast.FunctionDef) and node.name == getattr(function, "__name__", "") else None
    )


def _describe(value: Any, path: tuple[int, ...]) -> str:
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        return repr(value)
    if id(value) in path or len(path) > _MAX_DEPTH:
        return "..."
    inner = functools.partial(_describe, path=(*path, id(value)))
    match value:
        case np.ndarray() if value.dtype != object:
            return f"array{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        case list() | tuple():
            return str([inner(item) for item in value])
        case set() | frozenset():
            return str(sorted(inner(item) for item in value))
        case Mapping():
            return str(sorted((inner(key), inner(item)) for key, item in value.items()))
        case functools.partial():
            return inner((value.func, value.args, value.keywords))
        case types.MethodType():
            return inner((value.__func__, _attributes(value.__self__, _changed_by(value.__func__))))
        case types.CodeType():
            return inner((value.co_code, value.co_names, value.co_consts))
        case types.FunctionType() if not value.__code__.co_filename.startswith(_LIBRARY_FOLDERS):
            tree = syntax_tree(value)
            code = ast.unparse(tree) if tree else value.__code__
            return inner((code, value.__defaults__, value.__kwdefaults__, _values_read(value)))
        case type() | types.ModuleType():
            return value.__name__
    if hasattr(value, "__wrapped__"):
        return inner(value.__wrapped__)
    if isinstance(value, types.FunctionType | types.BuiltinFunctionType | np.ufunc):
        return value.__name__
    if callable(value) and isinstance(value.__call__, types.MethodType):
        return inner(value.__call__)
    return inner((type(value).__name__, _attributes(value, set())))


def _attributes(instance: object, leaving_out: set[str]) -> dict[str, Any]:
    public = getattr(instance, "__dict__", {}).items()
    return {name: value for name, value in public if not name.startswith("_") and name not in leaving_out}


def _values_read(function: types.FunctionType) -> dict[str, Any]:
    codes = [function.__code__]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    scope = function.__globals__
    values = {name: scope[name] for code in codes for name in code.co_names if name in scope}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = cell.cell_contents
        except ValueError:  # not assigned yet
            continue
    changed = _changed_by(function)
    return {name: value for name, value in values.items() if name not in changed}


def _changed_by(function: object) -> set[str]:
    """Names that the function itself writes to. A call counter or a cache is no part of the model."""
    tree = syntax_tree(function)
    targets: list[ast.expr] = []
    names: set[str] = set()
    for node in ast.walk(tree) if tree else ():
        match node:
            case ast.Global() | ast.Nonlocal():
                names.update(node.names)
            case ast.Subscript(ctx=ast.Store()):
                targets.append(node.value)
            case ast.Attribute(ctx=ast.Store()):
                targets += [node, node.value]
            case ast.Call(ast.Attribute(owner, method)) if method in _CHANGING_METHODS:
                targets.append(owner)
    return names | {getattr(target, "id", "") or getattr(target, "attr", "") for target in targets}
