"""Digests of everything that determines a result: settings, arrays, code and files."""

import ast
import dis
import hashlib
import inspect
import json
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cache, cached_property, partial
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from star.problem.schema.tables import OutputNames

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = [Path(sysconfig.get_path(kind)) for kind in ("stdlib", "purelib", "platlib")]
_IMPORT = re.compile(r"^ *(?:from|import) (star\b[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)
_FOR_TYPES = re.compile(r"^if TYPE_CHECKING:\n(?:(?: .*)?\n)*", re.MULTILINE)
_READS_A_GLOBAL = "LOAD_GLOBAL", "LOAD_NAME"


def digest(value: Any) -> str:
    """Of plain values and arrays."""

    def plain(array: Any) -> Any:
        array = np.ascontiguousarray(array)
        return [str(array.dtype), array.shape, hashlib.sha256(array.tobytes()).hexdigest()]

    return hashlib.sha256(json.dumps(value, sort_keys=True, default=plain).encode()).hexdigest()[
        :16
    ]


@cache
def code_digest(*modules: str) -> str:
    """Of the source of this package's `modules`, and of all in it that they import in turn."""
    return digest({name: source_digest(name) for name in imported_by(*modules)})


@cache
def source_digest(module: str) -> str:
    return _file(_path(module))


def imported_by(*modules: str) -> set[str]:
    """They themselves are among them. An import that only a type checker sees does not count."""
    found, pending = set(), set(modules)
    while pending:
        found.add(name := pending.pop())
        pending |= _imports(name) - found
    return found


def simulator_digest(simulator: Any) -> str:
    """Of a simulator's state, the files that it names, its source and the modules that it uses."""
    paths = [path for name in ("simulators", "problem") for path in (_PACKAGE / name).rglob("*.py")]
    own = (".".join(("star", *path.relative_to(_PACKAGE).with_suffix("").parts)) for path in paths)
    return digest([_Walk().describe(simulator), code_digest(*sorted(own))])


def object_digest(value: Any) -> str:
    """The same for any of a user's objects or classes."""
    return digest(_Walk().describe(value))


def definition_digest(kind: type) -> str | None:
    """Of a class's own methods as they are written, or None if their source cannot be found."""
    try:
        methods = [inspect.getsource(m) for m in vars(kind).values() if inspect.isfunction(m)]
        return digest([ast.unparse(ast.parse(f"if 1:\n{text}")) for text in methods])
    except (OSError, SyntaxError):
        return None


@cache
def _imports(module: str) -> frozenset[str]:
    source, names = _FOR_TYPES.sub("", _path(module).read_text(encoding="utf-8")), set()
    for parent, listed in _IMPORT.findall(source):
        names |= {parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", listed))}
    return frozenset(name for name in names if _path(name) in _sources())


def _path(module: str) -> Path:
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    return path / "__init__.py" if path / "__init__.py" in _sources() else path.with_suffix(".py")


@cache
def _sources() -> frozenset[Path]:
    return frozenset(_PACKAGE.rglob("*.py"))


def _file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class _Walk:
    """Turns an object into plain values, following attributes, closures and imports."""

    def __init__(self) -> None:
        self._seen: dict[int, Any] = {}

    def describe(self, value: Any) -> Any:
        if isinstance(value, str | Path):
            return [str(value), *_named_file(value)]
        if value is None or isinstance(value, int | float | np.generic):
            return value
        if isinstance(value, bytes | bytearray):
            return np.frombuffer(value, np.uint8)
        if isinstance(value, np.ndarray):
            return self.describe(value.tolist()) if value.dtype == object else value
        if isinstance(value, list | tuple):
            return [self.describe(item) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(digest(self.describe(item)) for item in value)
        if id(value) in self._seen:
            return "seen"
        self._seen[id(value)] = value
        if isinstance(value, Mapping):
            return [[self.describe(key), self.describe(item)] for key, item in value.items()]
        return self._describe_object(value)

    def _describe_object(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            return self._describe_module(value)
        if isinstance(value, OutputNames):  # The rest is learnt from the first call.
            return value.columns
        if value is np.random.mtrand._rand:  # SciPy's distributions hold it; it is never the same.
            return "numpy.random"
        if isinstance(value, getattr(sys.modules.get("astropy.units"), "UnitBase", ())):
            return str(value)  # Its state is mostly caches.
        if isinstance(value, CodeType):
            return [value.co_code.hex(), value.co_names, self.describe(value.co_consts)]
        if inspect.ismethod(value):
            return self.describe([value.__self__, value.__func__])
        if isinstance(value, property):
            return self.describe(value.fget)
        if isinstance(value, classmethod | staticmethod):
            return self.describe(value.__func__)
        if isinstance(value, partial):
            return self.describe([value.func, value.args, value.keywords])
        if isinstance(value, cached_property):
            return self.describe(value.func)
        in_a_cell = inspect.isfunction(value) and value.__globals__.get("__name__") == "__main__"
        if callable(value) and hasattr(value, "__wrapped__") and not in_a_cell:
            return self.describe(value.__wrapped__)
        if inspect.isfunction(value) or inspect.isclass(value):
            return [value.__qualname__, self._describe_definition(value)]
        try:  # What a pickle would hold: the state of slots, tables and compiled types too.
            state = value.__reduce_ex__(4)
            state = [list(p) if isinstance(p, Iterator) else p for p in state[1:]]
        except Exception:
            state = [getattr(value, "__dict__", None)]
        state = [_without_caches(part, type(value)) for part in state]
        return [self.describe(type(value)), self.describe(state)]

    def _describe_definition(self, value: Any) -> Any:
        module = sys.modules.get(value.__module__)
        if value.__module__ != "__main__" and module is not None and _is_library(module):
            return self.describe(module)
        parts: list[Any] = [] if value.__module__ == "__main__" else [module]
        if inspect.isclass(value):
            members = {k: v for k, v in vars(value).items() if callable(v) or k[:2] != "__"}
            return self.describe([*parts, value.__bases__, members])
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        used = {n: value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__}
        defaults = value.__defaults__, value.__kwdefaults__
        return self.describe([*parts, value.__code__, defaults, cells, used])

    def _describe_module(self, module: ModuleType) -> Any:
        source = _source(module)
        if source is None or source.is_relative_to(_PACKAGE):
            return module.__name__
        if _is_library(module):
            package = sys.modules.get(module.__name__.partition(".")[0])
            return [_file(source), str(getattr(package, "__version__", ""))]
        imported = [  # From a copy, since looking may import something into the module.
            inspect.getmodule(item)
            for item in list(vars(module).values())
            if isinstance(item, ModuleType) or callable(item)
        ]
        return [_file(source), self.describe(imported)]


def _is_library(module: ModuleType) -> bool:
    """Whether the module is installed, or this package's own, rather than a user's loose file."""
    source = _source(module)
    return source is None or any(source.is_relative_to(root) for root in (*_LIBRARIES, _PACKAGE))


def _source(module: ModuleType) -> Path | None:
    path = Path(getattr(module, "__file__", None) or "")
    return path if path.is_file() else None


def _without_caches(state: Any, kind: type) -> Any:
    """What an object remembers of having been used is no change to it."""
    if not isinstance(state, dict):
        return state

    def cached(name: Any) -> bool:
        attribute = inspect.getattr_static(kind, str(name), None)
        return isinstance(attribute, cached_property) or type(attribute).__name__ == "lazyproperty"

    return {name: item for name, item in state.items() if not cached(name)} or None


def _names(code: CodeType) -> list[str]:
    """The globals that it reads. An attribute may share its name with a notebook's variable."""
    inner = [name for c in code.co_consts if isinstance(c, CodeType) for name in _names(c)]
    reads = [i.argval for i in dis.get_instructions(code) if i.opname in _READS_A_GLOBAL]
    return [*reads, *inner]


def _named_file(name: str | Path) -> list[str]:
    try:
        return [_file(Path(name))] if Path(name).is_file() else []
    except (OSError, ValueError):
        return []
