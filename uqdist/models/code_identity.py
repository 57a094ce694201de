"""What determines the results of a live Python function: its code and the values that it reads."""

import ast
import collections
import functools
import hashlib
import inspect
import sysconfig
import textwrap
import types
from collections.abc import Mapping
from typing import Any

import numpy as np

# How deep nested values are followed, so that a large object graph is not walked whole. The value was chosen
# by judgement. Changing it changes the fingerprints of stored models.
_MAX_DEPTH = 8
_LIBRARY_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_GROWING = {"append", "extend", "add", "insert", "put"}
_WHOLE, _COMPUTED = object(), object()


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
            return inner((value.__func__, _unchanged(value.__self__, "self", _writes(value.__func__))))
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
    return inner((type(value).__name__, _attributes(value)))


def _attributes(instance: object) -> dict[str, Any]:
    return {
        name: value for name, value in getattr(instance, "__dict__", {}).items() if not name.startswith("_")
    }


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
    writes = _writes(function)
    return {
        name: _unchanged(value, name, writes) if name in writes else value for name, value in values.items()
    }


def _unchanged(value: Any, name: str, writes: dict[str, set[object]]) -> Any:
    """Return the part of a value that the function does not write to.

    A counter or a cache is not part of the model.
    """
    written = writes.get(name, set())
    if _WHOLE in written:
        return None
    if isinstance(value, Mapping):  # computed keys are those of a cache, unless they are text
        return {
            key: item
            for key, item in value.items()
            if key not in written and (_COMPUTED not in written or isinstance(key, str))
        }
    if isinstance(value, list | np.ndarray):
        return (
            None
            if _COMPUTED in written
            else [item for index, item in enumerate(value) if not {index, index - len(value)} & written]
        )
    attributes = {key: item for key, item in _attributes(value).items() if key not in written}
    return {key: _unchanged(item, key, writes) if key in writes else item for key, item in attributes.items()}


def _writes(function: object) -> dict[str, set[object]]:
    """For each variable or attribute that the function changes, the keys or attributes that it sets there."""
    tree = syntax_tree(function)
    writes: dict[str, set[object]] = collections.defaultdict(set)

    def of(owner: ast.expr) -> set[object]:
        if isinstance(owner, ast.Attribute):
            of(owner.value)  # so that each owner on the path is examined part by part
        return writes[getattr(owner, "id", "") or getattr(owner, "attr", "")]

    for node in ast.walk(tree) if tree else ():
        match node:
            case ast.Global(names) | ast.Nonlocal(names):
                assigned = {
                    each.id
                    for each in ast.walk(tree or node)
                    if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)
                }
                writes |= {name: {_WHOLE} for name in assigned & set(names)}
            case ast.Subscript(owner, key, ast.Store()):
                of(owner).add(key.value if isinstance(key, ast.Constant) else _COMPUTED)
            case ast.Attribute(owner, attribute, ast.Store()):
                of(owner).add(attribute)
            case ast.Call(ast.Attribute(owner, "update" | "setdefault"), _, keywords):
                of(owner).update([_COMPUTED], (each.arg for each in keywords))
            case ast.Call(ast.Attribute(owner, method)) if method in _GROWING:
                of(owner).add(_WHOLE)
    return writes
