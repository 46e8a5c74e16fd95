"""Pickles. They hold the description that a file holds, and name no class of this package."""

from collections.abc import Callable
from typing import Any, Self

from pl_qnn._checks import without_warnings
from pl_qnn.storage._archive import FORMAT
from pl_qnn.storage._codec import registered_name
from pl_qnn.storage._files import load

# For a class, what completes an object that has only the attributes which the pickles of an earlier
# release held. ``pl_qnn._old_pickles`` fills this in.
FROM_ATTRIBUTES: dict[type, Callable[[Any], None]] = {}


class Described:
    """The base of all registered classes. An object is pickled as a call of :func:`load`.

    Its description is the argument of that call. All that the description leaves out, such as a
    callback or an attribute that a user has set, follows as the pickle's state.
    """

    # Attributes that a restored object has too, but with another value.
    _pickled_beside: tuple[str, ...] = ()

    def _describe(self) -> dict[str, Any]:
        """The arguments that rebuild this object. Their names belong to the file format."""
        return dict(vars(self))

    def __getstate__(self) -> dict[str, Any]:
        return dict(vars(self))

    def __reduce__(self) -> str | tuple[Any, ...]:
        base = next((cls for cls in type(self).__mro__ if registered_name(cls)), None)
        if base is None:  # an optimizer that a user wrote from scratch
            return object.__new__, (type(self),), self.__getstate__()
        state = self.__getstate__()
        plain: Described = object.__new__(base)
        vars(plain).update(vars(self))
        content = {
            "format": FORMAT,
            "object": [registered_name(base), plain._describe()],
            "subclass": None if base is type(self) else type(self),
        }
        with without_warnings():
            rebuilt = vars(load(content)).keys() - self._pickled_beside
        return load, (content,), {name: state[name] for name in state if name not in rebuilt}

    def __setstate__(self, state: dict[str, Any]) -> None:
        is_old_pickle = not vars(self)
        vars(self).update(state)
        for cls in type(self).__mro__ if is_old_pickle else ():
            if cls in FROM_ATTRIBUTES:
                FROM_ATTRIBUTES[cls](self)
                return

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin
