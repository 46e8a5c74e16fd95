"""Handlers through which XLA calls the sweeps.

A handler gets the address of a *call frame*, a C structure that lists the buffers of the operands
and of the results. Each field that is read here starts a word of 8 bytes. ``_xla_targets.py``
checks that layout against the header of the installed JAX, and ``_in_jax.py`` lists the buffers.
"""

from typing import Any

import numpy as np

from pl_qnn.simulators._statevector._tables import AXIS, ENTRY, STEP, Needed, Tables

from . import BLOCKS
from ._addresses import array_at, call_at, set_word, word
from ._compile import c_function, helper
from ._kets import copy
from .sweeps import backward, forward

# Words of a call frame, of a buffer, of an extension, and of the metadata that XLA asks for.
_EXTENSION, _API, _OPERANDS, _RESULTS = 1, 2, 9, 14
_DATA, _DIMENSIONS = 3, 5
_KIND, _METADATA = 1, 3
_VERSION_SIZE, _VERSION_EXTENSION, _VERSION, _TRAITS = 1, 2, 3, 4
_CREATE_ERROR = 6  # in XLA's table of functions
_INVALID_ARGUMENT = 3  # the code of an error
_ASKS_FOR_METADATA = 1  # the kind of that extension
_SUCCESS = 0  # no error's address

_REAL = BLOCKS.real


@helper
def _answers_metadata(frame: int, major: int, minor: int) -> bool:
    """When a handler is registered, XLA calls it once only to ask which version it is made for."""
    extension = word(frame, _EXTENSION)
    if not extension or word(extension, _KIND) & 0xFFFFFFFF != _ASKS_FOR_METADATA:
        return False
    metadata = word(extension, _METADATA)
    set_word(metadata, _VERSION_SIZE, 24)
    set_word(metadata, _VERSION_EXTENSION, 0)
    set_word(metadata, _VERSION, major | minor << 32)
    set_word(metadata, _TRAITS, 0)
    return True


@helper
def _parts(buffer: int) -> tuple[int, int]:
    """The addresses of a buffer's data and of its shape."""
    return word(buffer, _DATA), word(buffer, _DIMENSIONS)


@helper
def _tables(operands: int, first: int) -> Tables:
    return Tables(
        array_at(_parts(word(operands, first)), 1, STEP),
        array_at(_parts(word(operands, first + 1)), 1, AXIS),
        array_at(_parts(word(operands, first + 2)), 1, ENTRY),
        array_at(_parts(word(operands, first + 3)), 1, np.int64),
    )


@helper
def _workspace(results: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first three results: ``progress``, ``work`` and ``row``."""
    progress = array_at(_parts(word(results, 0)), 1, np.int64)
    progress[0] = progress[1] = 0
    work, row = (
        array_at(_parts(word(results, 1)), 4, _REAL),
        array_at(_parts(word(results, 2)), 3, _REAL),
    )
    return progress, work, row


def forward_handler(version: tuple[int, int], matrices: Needed) -> Any:
    """The forward sweep as a C function."""
    major, minor = version

    def handle_forward(frame: int) -> int:
        if _answers_metadata(frame, major, minor):
            return _SUCCESS
        operands, results = word(frame, _OPERANDS), word(frame, _RESULTS)
        progress, work, row = _workspace(results)
        forward(
            progress,
            work,
            row,
            matrices,
            _tables(operands, 0),
            _tables(operands, 4),
            n_product=array_at(_parts(word(operands, 8)), 1, np.int64)[0],
            row_angles=array_at(_parts(word(operands, 9)), 2, np.float64),
            is_angle=array_at(_parts(word(operands, 10)), 1, np.bool_),
            row_turns=array_at(_parts(word(results, 3)), 4, _REAL),
            common_turns=array_at(_parts(word(operands, 11)), 1, np.complex128),
            initial=array_at(_parts(word(operands, 12)), 4, _REAL),
            kets=array_at(_parts(word(results, 4)), 4, _REAL),
            expectations=array_at(_parts(word(results, 5)), 2, np.float64),
        )
        return _SUCCESS

    return c_function(handle_forward)


def backward_handler(version: tuple[int, int], matrices: Needed) -> Any:
    """The adjoint sweep as a C function."""
    major, minor = version

    def handle_backward(frame: int) -> int:
        if _answers_metadata(frame, major, minor):
            return _SUCCESS
        operands, results = word(frame, _OPERANDS), word(frame, _RESULTS)
        progress, work, row = _workspace(results)
        settings = array_at(_parts(word(operands, 8)), 1, np.int64)
        given, bras = (
            array_at(_parts(word(operands, 14)), 4, _REAL),
            array_at(_parts(word(results, 4)), 4, _REAL),
        )
        for block in range(len(given)):  # the sweep works in place, and operands must not change
            copy(given[block], bras[block])
        backward(
            progress,
            work,
            row,
            matrices,
            _tables(operands, 0),
            _tables(operands, 4),
            first_step=settings[0],
            n_parallel=settings[1],
            n_product=settings[2],
            replay=settings[3] != 0,
            row_turns=array_at(_parts(word(operands, 9)), 4, _REAL),
            common_turns=array_at(_parts(word(operands, 10)), 1, np.complex128),
            initial=array_at(_parts(word(operands, 11)), 4, _REAL),
            kets=array_at(_parts(word(operands, 12)), 4, _REAL),
            cotangent=array_at(_parts(word(operands, 13)), 2, np.float64),
            bras=bras,
            gradients=array_at(_parts(word(results, 3)), 2, np.float64),
        )
        return _SUCCESS

    return c_function(handle_backward)


def check_handler(version: tuple[int, int]) -> Any:
    """A C function that fails unless its first operand is true, with the second as the message.

    Its result is four zeros.
    """
    major, minor = version

    def handle_check(frame: int) -> int:
        if _answers_metadata(frame, major, minor):
            return _SUCCESS
        operands, result = word(frame, _OPERANDS), word(word(word(frame, _RESULTS), 0), _DATA)
        for index in range(4):
            set_word(result, index, 0)
        if array_at(_parts(word(operands, 0)), 1, np.bool_)[0]:
            return _SUCCESS
        # The result is then the structure that describes the error: size, extension, text and code.
        set_word(result, 0, 28)
        set_word(result, 2, word(word(operands, 1), _DATA))
        set_word(result, 3, _INVALID_ARGUMENT)
        return call_at(word(word(frame, _API), _CREATE_ERROR), result)

    return c_function(handle_check)
