"""Numbers and arrays that record what NumPy does with them.

A symbol never gives its value away. Whatever would need it either records a condition, as ``if``
does, or spoils the trace, as ``float`` does.
"""

from collections.abc import Callable
from functools import cache, partial
from math import prod
from numbers import Number
from typing import Any, NoReturn

import autoray
import numpy as np

from pl_qnn.symbolic._graph import FUNCTIONS, TESTS, Graph, note_spoiled, spoil

_ON_TRUTH_VALUES = {
    **dict.fromkeys(("bitwise_or", "maximum"), "logical_or"),
    **dict.fromkeys(("multiply", "bitwise_and", "minimum"), "logical_and"),
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}
_AS_PLAIN = "it turns its argument into plain numbers or text, as float() and math.sin do"
_LOSSLESS = (np.dtype(float), np.dtype(complex), np.dtype(object))


class _Recorded:
    """Turns NumPy's functions into calls of :func:`_apply` on single entries."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        (out,) = options.pop("out", (None,))
        kind = options.pop("dtype", None)
        is_test = ufunc.__name__ in TESTS
        if kind is not None and np.dtype(kind) not in _LOSSLESS + (np.dtype(bool),) * is_test:
            spoil(f"it converts numbers to {np.dtype(kind)}")
        if ufunc is np.add and method != "__call__":  # a sum counts truth values
            inputs = (
                np.multiply(inputs[0], 1) if _holds_truth(inputs[0]) else inputs[0],
                *inputs[1:],
            )
        if ufunc is not np.matmul:
            ufunc = np.frompyfunc(partial(_apply, ufunc.__name__), ufunc.nin, 1, identity=None)
        result = _attempt(getattr(ufunc, method), *map(_entries, inputs), **options)
        if isinstance(out, np.ndarray):
            out[...] = result
            return out
        return result

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        own = _ARRAY_FUNCTIONS.get(function, function._implementation)
        return _attempt(own, *arguments, **options)

    def unwrap(self) -> np.ndarray:
        """A plain array of objects, which the tensors of ``qml.numpy`` ask of their operands."""
        return _entries(self)


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        if hasattr(type(operands[-1]), "wires"):  # a PennyLane operator, which is being scaled
            return NotImplemented
        return _attempt(_each, partial(_apply, name), *operands[:: -1 if reflected else 1])

    return method


def _operators(name: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(name), _operator(name, reflected=True)


class Scalar(_Recorded):
    """A number that stands for any value. To ``isinstance`` it is a NumPy scalar."""

    shape, ndim, size, dtype = (), 0, 1, np.dtype(object)

    __add__, __radd__ = _operators("add")
    __sub__, __rsub__ = _operators("subtract")
    __mul__, __rmul__ = _operators("multiply")
    __truediv__, __rtruediv__ = _operators("divide")
    __floordiv__, __rfloordiv__ = _operators("floor_divide")
    __mod__, __rmod__ = _operators("remainder")
    __pow__, __rpow__ = _operators("power")
    __and__, __rand__ = _operators("bitwise_and")
    __or__, __ror__ = _operators("bitwise_or")
    __xor__, __rxor__ = _operators("bitwise_xor")
    __lt__, __gt__ = _operators("less")
    __le__, __ge__ = _operators("less_equal")
    __eq__, __ne__ = map(_operator, ("equal", "not_equal"))
    __neg__, __pos__, __abs__, __invert__ = map(
        _operator, ("negative", "positive", "absolute", "invert")
    )

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        kind: Any = type(self)
        entry = object.__new__(_as_entry(kind))
        vars(entry).update(vars(self))
        return _entries(entry).astype(dtype or object)

    def __getattr__(self, name: str) -> Any:
        if name in FUNCTIONS or name in ("conjugate", "conj"):  # how NumPy computes with objects
            return partial(_apply, name, self)
        if name.startswith("_") or not hasattr(np.float64, name):
            raise AttributeError(name)
        if not hasattr(np.ndarray, name):
            spoil(f"it calls the method {name} of a number")
        return getattr(_entries(self).view(Symbols), name)

    def astype(self, dtype: Any, **_: Any) -> Any:
        """As for an array."""
        return _entries(self).view(Symbols).astype(dtype)[()]

    def __getitem__(self, index: Any) -> Any:
        return _entries(self).view(Symbols)[index]

    def __repr__(self) -> str:
        # It does not raise: compiled libraries ask for it while they word an error of their own.
        note_spoiled(_AS_PLAIN)
        return "<symbol>"

    def __deepcopy__(self, memo: Any = None) -> "Scalar":
        return self

    def __format__(self, _: str) -> str:
        return repr(self)

    def _refuse(self, *_: Any) -> NoReturn:
        spoil(_AS_PLAIN)

    __copy__ = __deepcopy__
    __float__ = __complex__ = __int__ = __round__ = __trunc__ = __floor__ = __ceil__ = _refuse
    __hash__ = __reduce_ex__ = _refuse
    __iter__ = None


class Symbol(Scalar):
    """A real number, which is a node of a graph."""

    imag = 0.0

    def __init__(self, graph: Graph, node: int) -> None:
        self.graph, self.node = graph, node

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        call = self.graph.calls.get(self.node)
        return np.bool_ if call and call.function in TESTS else np.float64

    @property
    def real(self) -> "Symbol":
        """Itself."""
        return self

    def __bool__(self) -> bool:
        self.graph.conditions.append(
            self.graph.call("not_equal", self.node, self.graph.constant(0))
        )
        return bool(self.graph.values[self.node])


class ComplexSymbol(Scalar):
    """A complex number, of which at least one part is a symbol."""

    def __init__(self, real: Any, imag: Any) -> None:
        self.real, self.imag = real, imag

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return np.complex128

    def __bool__(self) -> bool:
        return bool(self.real) or bool(self.imag)


class Symbols(_Recorded, np.ndarray):
    """An array of symbols and plain numbers."""

    @property  # type: ignore[misc]
    def real(self) -> Any:
        """The real parts."""
        return _each(lambda number: number.real, self)

    @property  # type: ignore[misc]
    def imag(self) -> Any:
        """The imaginary parts."""
        return _each(lambda number: number.imag, self)

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        """A converted copy. Single precision cannot be traced."""
        if np.dtype(dtype) in (np.dtype(int), np.dtype(bool)):
            return (np.trunc(1 * self) if np.dtype(dtype) == np.dtype(int) else self != 0)[...]
        if np.dtype(dtype) not in _LOSSLESS:
            spoil(f"it converts numbers to {np.dtype(dtype)}")
        if np.dtype(dtype) == complex:
            return _each(lambda z: ComplexSymbol(z.real, z.imag) if is_symbol(z) else z + 0j, self)[
                ...
            ]
        return (1 * self)[...] if _holds_truth(self) else self.copy()

    def __getitem__(self, index: Any) -> Any:
        return super().__getitem__(_mask(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        if type(index) is Symbols and index.shape == self.shape and np.ndim(value) == 0:
            index, value = ..., np.where(index, value, self)
        super().__setitem__(_mask(index), value)


@cache
def _as_entry(kind: Any) -> Any:
    """The same class for use inside other arrays, where ``qml.numpy`` needs NumPy's own ufuncs."""
    if kind.__array_ufunc__ is np.ndarray.__array_ufunc__:
        return kind
    return type(kind.__name__, (kind,), {"__array_ufunc__": np.ndarray.__array_ufunc__})


def symbols(graph: Graph, nodes: np.ndarray, is_complex: bool = False) -> Any:
    """The nodes as symbols. For complex ones, the last axis holds the two parts."""
    array = np.asarray(np.frompyfunc(partial(Symbol, graph), 1, 1)(nodes), dtype=object)
    return _each(ComplexSymbol, array[..., 0], array[..., 1]) if is_complex else _wrap(array)[()]


def is_symbol(number: Any) -> bool:
    """Whether a single number is a symbol."""
    return issubclass(type(number), Scalar)


def entries_of(array: Any) -> list[Any]:
    """The numbers and symbols in an array, or in nested lists."""
    return [_single(entry) for entry in _entries(array).flat]


def node_of(graph: Graph, number: Any) -> int:
    """The node of a real symbol, or a new node for a constant."""
    if issubclass(type(number), Symbol) and number.graph is graph:
        return number.node
    if is_symbol(number) or not isinstance(number, Number | np.bool_):
        spoil("it keeps numbers from an earlier call, or computes with other things than numbers")
    return graph.constant(float(number))  # type: ignore[arg-type]


def _apply(name: str, *numbers: Any) -> Any:
    """One of NumPy's functions on single numbers."""
    numbers = tuple(map(_single, numbers))
    if name == "clip":
        return _apply("minimum", _apply("maximum", *numbers[:2]), numbers[2])
    if all(isinstance(number, bool | np.bool_) for number in numbers):
        if name == "add":  # which means "or" in an array of truth values, and counts in others
            spoil("it adds truth values")
        name = _ON_TRUTH_VALUES.get(name, name)
    if name in ("conjugate", "conj", "positive") and not isinstance(numbers[0], complex):
        return numbers[0]
    if not any(map(is_symbol, numbers)):
        return _single((FUNCTIONS.get(name) or getattr(np, name))(*numbers))
    if any(isinstance(number, complex | np.complexfloating) for number in numbers):
        return _apply_complex(name, *numbers)
    if name not in FUNCTIONS:
        spoil(f"it calls {name}")
    graph = next(number.graph for number in numbers if is_symbol(number))
    return Symbol(graph, graph.call(name, *(node_of(graph, number) for number in numbers)))


def _apply_complex(name: str, z: Any, w: Any = 0.0, *others: Any) -> Any:
    a, b, c, d = z.real, z.imag, w.real, w.imag
    match name:
        case "add" | "subtract":
            parts = _apply(name, a, c), _apply(name, b, d)
        case "multiply":
            parts = _times(a, c) - _times(b, d), _times(a, d) + _times(b, c)
        case "divide" if isinstance(w, complex):
            return z * np.conj(w) / (c * c + d * d)
        case "divide":
            parts = np.divide(a, c), np.divide(b, c)
        case "negative" | "conjugate" | "conj":
            parts = -a if name == "negative" else a, -b
        case "exp":
            parts = np.exp(a) * np.cos(b), np.exp(a) * np.sin(b)
        case "square":
            return z * z
        case "power" if not is_symbol(w) and w in range(-64, 65):
            return prod([z if c > 0 else 1 / z] * abs(int(c)))
        case "absolute":
            return np.sqrt(a * a + b * b)
        case _:
            spoil(f"it calls {name} on complex numbers")
    return ComplexSymbol(*parts) if any(map(is_symbol, parts)) else complex(*parts)


def _times(a: Any, b: Any) -> Any:
    """A product in which a constant zero stays one, so that ``1j * x`` has no real part."""
    return 0.0 if any(not is_symbol(factor) and factor == 0 for factor in (a, b)) else a * b


def _attempt(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    try:
        return _wrap(function(*arguments, **options))
    except Exception as error:
        spoil(f"{function.__name__} needs plain numbers ({error})")


def _each(function: Callable[..., Any], *arrays: Any) -> Any:
    return _wrap(np.frompyfunc(function, len(arrays), 1)(*map(_entries, arrays)))


def _wrap(result: Any) -> Any:
    if type(result) in (list, tuple):
        return type(result)(map(_wrap, result))
    is_symbolic = type(result) is np.ndarray and result.dtype == object
    return result.view(Symbols) if is_symbolic else result


def _entries(array: Any) -> np.ndarray:
    if not is_symbol(array):
        return np.asarray(array, dtype=object)
    holder = np.empty((), dtype=object)
    holder[()] = array
    return holder


def _single(number: Any) -> Any:
    return number.item() if isinstance(number, np.ndarray) else number


def _holds_truth(array: Any) -> bool:
    return any(isinstance(entry, bool | np.bool_) for entry in entries_of(array))


def _mask(index: Any) -> Any:
    """An index by truth values picks other entries for other rows, so each is a condition."""
    if type(index) is Symbols and _holds_truth(index):
        return np.reshape([bool(entry) for entry in index.flat], index.shape)
    return index


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    is_vector = np.ndim(x) == 1 or isinstance(axis, int)
    if not (ord is None or (ord == 2 and is_vector)):
        return np.linalg.norm._implementation(x, ord, axis, keepdims)  # type: ignore[attr-defined]
    return np.sqrt(np.sum((x * np.conj(x)).real, axis=axis, keepdims=keepdims))


def _where(condition: Any, *choices: Any) -> Any:
    return (
        _each(partial(_apply, "where"), condition, *choices)
        if choices
        else _mask(condition).nonzero()
    )


def _round(a: Any, decimals: int = 0) -> Any:
    return np.rint(a * 10.0**decimals) / 10.0**decimals


# NumPy's own versions of these treat an array of objects otherwise than one of numbers.
_ARRAY_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.round: _round,
    np.around: _round,
    np.linalg.norm: _norm,
    np.iscomplexobj: lambda x: any(isinstance(entry, complex) for entry in entries_of(x)),
}

autoray.register_function("numpy", "object", object)  # qml.math.cast_like looks a type up by name
