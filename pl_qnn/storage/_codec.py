"""Turning objects into JSON and arrays, and back, without running or importing anything named.

A subclass of ``Described`` joins with :func:`register`, and its ``_describe()`` returns a dict. It
is rebuilt by ``cls._restore(**description)`` if it has that method, or by ``cls(**description)``.
A description may hold JSON values, tuples, dicts, complex numbers, arrays, random generators,
registered objects, and users' functions, of which only the name is kept. Under the key
``"device"`` it may hold any device.

Two further methods are optional. ``_probe()`` returns, by role, what the object's functions give
on probes; it is saved, and must come out the same on loading. The static ``_count_parts(
description)`` says how many Python objects, such as gates, the description's sizes call for.
"""

import hashlib
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, TypeVar

import numpy as np

from pl_qnn.storage._probes import difference, sketch

SIMULATOR_NAMES = ("default.qubit", "default.mixed", "lightning.qubit", "qnn.batch")

_BIT_GENERATORS = {
    kind.__name__: kind
    for kind in (
        np.random.PCG64,
        np.random.PCG64DXSM,
        np.random.MT19937,
        np.random.Philox,
        np.random.SFC64,
    )
}
_CLASSES: dict[str, type] = {}
_NAMES: dict[type, str] = {}
_ONLY_IN_PICKLES: set[type] = set()

Class = TypeVar("Class", bound=type)


class Unfit(ValueError):
    """A file is whole, but cannot be opened as asked. The message says why."""


class UsersCode(ABC):
    """A class that users extend. An unregistered subclass is saved as a function is."""

    @abstractmethod
    def _behaviour(self) -> Any:
        """What it does on probes, or ``None`` if it takes none of them."""


def register(name: str, *, in_files: bool = True) -> Callable[[Class], Class]:
    """Let a class be stored under ``name``, which then belongs to the file format for ever.

    Without ``in_files`` it can only be pickled, because it may hold a device or an exception.
    """

    def add(cls: Class) -> Class:
        _CLASSES[name], _NAMES[cls] = cls, name
        if not in_files:
            _ONLY_IN_PICKLES.add(cls)
        return cls

    return add


def is_registered(value: Any) -> bool:
    """Whether ``value`` is an object that a file can hold."""
    return type(value) in _NAMES and type(value) not in _ONLY_IN_PICKLES


def registered_name(cls: type) -> str | None:
    """The name under which this very class is stored, if it has one."""
    return _NAMES.get(cls)


def restore(name: str, description: dict[str, Any]) -> Any:
    """The object of the class with this registered name that has this description."""
    cls = _CLASSES[name]
    return getattr(cls, "_restore", cls)(**description)


def outline(value: Any) -> Any:
    """Plain data that tells ``value`` from another, with its functions known by their probes."""
    if is_registered(value):
        described = outline(value._describe())
        return {"type": _NAMES[type(value)], **described, **_probe(value)}
    match value:
        case Mapping():
            return {key: outline(item) for key, item in value.items()}
        case list() | tuple() | range():
            return [outline(item) for item in value]
        case np.ndarray() if value.dtype.kind in "fc":
            return sketch(value)
        case np.ndarray() | np.generic():
            return value.tolist()
        case UsersCode():
            return _known_by(value)
    return "function" if callable(value) else value


def _known_by(code: UsersCode) -> Any:
    """What it does; or its name, if that is random or unknown."""
    first, again = code._behaviour(), code._behaviour()
    return first if first is not None and difference(first, again) is None else type(code).__name__


def _probe(value: Any) -> dict[str, Any]:
    return value._probe() if hasattr(value, "_probe") else {}


def fingerprint(value: Any) -> str:
    """A digest of all that format 1 wrote of ``value``. Its checkpoints hold such digests."""
    encoder = Encoder(probing=False)
    digest = hashlib.sha256(json.dumps(encoder.encode(value)).encode())
    for array in encoder.arrays:
        digest.update(f"{array.dtype.str}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


class Encoder:
    """Encodes values as JSON, and collects what cannot be JSON.

    Every JSON object that it writes has one key, which tells the kind of value.
    """

    def __init__(self, probing: bool = True) -> None:
        self._probing = probing
        self.arrays: list[np.ndarray] = []
        self.functions: dict[str, str] = {}  # name -> the role it had
        self._function_names: dict[Any, str] = {}

    def encode(self, value: Any, role: str = "") -> Any:
        """Return JSON for ``value``. ``role`` is the key under which it was found."""
        if role == "device":  # only a built-in simulator's name is ever written
            kept = value is None or (isinstance(value, str) and value in SIMULATOR_NAMES)
            return {"device": value if kept else "other"}
        if isinstance(value, np.generic):
            value = value.item()
        match value:
            case float() if not math.isfinite(value):
                return {"float": repr(value)}
            case None | bool() | int() | float() | str():
                return value
            case complex():
                return {"complex": [value.real, value.imag]}
            case list():
                return [self.encode(item, role) for item in value]
            case tuple() | range():
                return {"tuple": self.encode(list(value), role)}
            case Mapping():
                pairs = [[self.encode(k), self.encode(v, str(k))] for k, v in value.items()]
                return {"dict": pairs}
            case np.ndarray() if value.dtype == object:
                return {"objects": self.encode(value.tolist(), role)}
            case np.ndarray():
                self.arrays.append(np.asarray(value))
                return {"array": len(self.arrays) - 1}
            case PurePath():
                return str(value)
            case np.random.Generator():
                return {"generator": self.encode(value.bit_generator.state)}
            case np.random.RandomState():
                return {"random_state": self.encode(value.get_state(legacy=False))}
        if is_registered(value):
            body = [_NAMES[type(value)], self.encode(value._describe())]
            return {"object": body + self._probes_of(value)}
        if isinstance(value, UsersCode):
            return {"code": [self._name_of(value, role), role, self.encode(_known_by(value))]}
        if callable(value):
            return {"function": self._name_of(value, role)}
        raise TypeError(
            f"Cannot save {role}: the format has no place for a {type(value).__name__}."
        )

    def _probes_of(self, value: Any) -> list[Any]:
        probes = _probe(value) if self._probing else {}
        if probes and (role := difference(probes, _probe(value))):
            raise ValueError(
                f"Cannot save this {type(value).__name__}: its {role} does something else on each "
                "call, so it would load as another model. Give what is random in it a fixed seed."
            )
        return [self.encode(probes)] if probes else []

    def _name_of(self, function: Any, role: str) -> str:
        if id(function) not in self._function_names:
            named = type(function) if isinstance(function, UsersCode) else function
            stem = getattr(named, "__name__", "")
            stem = name = stem if stem.isidentifier() else role or "function"
            count = 1
            while name in self.functions:
                count += 1
                name = f"{stem}_{count}"
            self.functions[name], self._function_names[id(function)] = role, name
        return self._function_names[id(function)]


@dataclass
class Decoder:
    """Undoes :class:`Encoder`, with what the user gave again."""

    arrays: list[np.ndarray]
    functions: Mapping[str, Callable[..., Any]]
    device: Any
    parts_left: float = math.inf

    def decode(self, node: Any) -> Any:
        """Return the value that the JSON ``node`` stands for."""
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        if not isinstance(node, dict):
            return node
        ((kind, body),) = node.items()
        match kind:
            case "float":
                return float(body)
            case "complex":
                return complex(*body)
            case "tuple":
                return tuple(self.decode(body))
            case "dict":
                return dict(self.decode(body))
            case "objects":
                return np.array(self.decode(body), dtype=object)
            case "array":
                return self.arrays[body]
            case "generator":
                return np.random.Generator(_bit_generator(self.decode(body)))
            case "random_state":
                state = self.decode(body)
                random_state = np.random.RandomState(_bit_generator(state))
                random_state.set_state(state)
                return random_state
            case "device":
                return self._device(body)
            case "function":
                return self.functions[body]
            case "code":
                return self._users_code(*self.decode(body))
            case "object" if body[0] in _CLASSES and _CLASSES[body[0]] not in _ONLY_IN_PICKLES:
                return self._restore(_CLASSES[body[0]], *self.decode(body[1:]))
        raise ValueError(f"unknown kind of value {str(node)[:60]}")

    def _restore(self, cls: Any, description: dict[str, Any], probes: Any = None) -> Any:
        if hasattr(cls, "_count_parts"):
            self.parts_left -= abs(cls._count_parts(description))
        if not self.parts_left >= 0:
            raise Unfit(
                f"declares a {cls.__name__} of a size that no real model has. If you trust it, "
                "pass a larger max_bytes to qnn.load."
            )
        restored = restore(_NAMES[cls], description)
        if probes and (role := difference(probes, _probe(restored))):
            raise _another(role)
        return restored

    def _users_code(self, name: str, role: str, known_by: Any) -> Any:
        code: Any = self.functions[name]
        code = code() if isinstance(code, type) else code
        if not isinstance(code, UsersCode) or difference(known_by, _known_by(code), role):
            raise _another(role)
        return code

    def _device(self, saved: str | None) -> Any:
        if self.device is not None:
            return self.device
        if saved is None or saved in SIMULATOR_NAMES:
            return saved
        raise Unfit(
            "was saved with a device that files do not keep. Give it again, as in "
            f"qnn.load(path, device=my_device), or name a simulator: {', '.join(SIMULATOR_NAMES)}."
        )


def _another(role: str) -> Unfit:
    return Unfit(
        f"was saved with another {role}: the one given does not do what that one did. "
        "Pass the same one in functions=, with the same arguments if it is a partial or an object."
    )


def _bit_generator(state: dict[str, Any]) -> np.random.BitGenerator:
    bit_generator = _BIT_GENERATORS[state["bit_generator"]](0)
    bit_generator.state = state  # type: ignore[assignment]
    return bit_generator
