"""Circuits whose numbers are left open, and how a quantum function becomes one.

A :class:`Circuit` holds the user's own gates. A :class:`Tracer` makes circuits from a function,
with their :class:`Numbers` for a whole batch. :func:`lower` turns a circuit into the few kinds of
gate that simulators know. All that follows from a circuit's structure is kept with the circuit.
"""

__all__: list[str] = []
