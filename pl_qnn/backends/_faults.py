"""Telling a fault that may pass from one that cannot.

The providers' libraries need not be installed, so their errors are known by name, HTTP status and
wording: ``IBMNotAuthorizedError``, ``RequestsApiError.status_code``, botocore's ``ClientError``.
"""

import re
from collections.abc import Iterator
from typing import Any

from pennylane.exceptions import DeviceError, QuantumFunctionError, WireError

from pl_qnn._errors import DeviceFailure

_REFUSAL = re.compile(
    r"authori[sz]|authenticat|credential|\btoken\b|ExpiredToken|api.?key|access.?denied|forbidden"
    r"|account(s|NotFound)?Error|ValidationException|ResourceNotFound|Retired|MaxTimeout|\b40[13]\b"
    r"|compil|transpil|cancell?ed|ran too long",
    re.IGNORECASE,
)
_THROTTLING = r"throttl|rate.?(limit|exceeded)|too many requests"
_HICCUP = re.compile(
    rf"{_THROTTLING}|time.?out|timed out|unavailable|temporar|try again|\bretry\b|transient"
    r"|connection\b|ConnectionError|internal.?(serv\w+.?)?(error|exception|failure)|maintenance"
    r"|\b(429|50[0234])\b",
    re.IGNORECASE,
)
_NO_ANSWER = re.compile(
    r"read.?time|ConnectionClosed|ConnectionReset|connection aborted|RemoteDisconnected|\b504\b"
    r"|^TimeoutError",
    re.IGNORECASE,
)
_OFFLINE = re.compile(
    r"name.?resolution|getaddrinfo|Name or service not known|nodename nor servname"
    r"|Network is unreachable|No route to host|(New|Endpoint)ConnectionError"
    r"|Connect(ion)?.?(Refused|Timeout)",
    re.IGNORECASE,
)
_MISSING = re.compile(r"JobNotFound|ResourceNotFound|NoSuchKey")
_PASSING_STATUSES = (408, 429)
_MISTAKES = (
    *(ValueError, TypeError, LookupError, AttributeError, AssertionError, ArithmeticError),
    *(NotImplementedError, ImportError, MemoryError, WireError, QuantumFunctionError),
)


def may_pass(error: BaseException, if_unknown: bool = True) -> bool:
    """Whether the same circuits might run if they are sent again."""
    if is_offline(error):  # whatever it says besides, such as the address of a token
        return True
    for cause in _causes(error):
        if isinstance(cause, ConnectionError | TimeoutError):
            return True
        status, text = _http_status(cause), _describe(cause)
        if isinstance(cause, PermissionError) or _REFUSAL.search(text):
            return False
        if status is not None and status >= 400:
            is_throttled = re.search(_THROTTLING, text, re.IGNORECASE)  # Amazon says so with a 400
            return status >= 500 or status in _PASSING_STATUSES or bool(is_throttled)
    if isinstance(error, _MISTAKES):
        return False
    # DeviceError is PennyLane's word for "unsupported", but plugins borrow it.
    is_unknown = if_unknown and not isinstance(error, DeviceError)
    return is_unknown or bool(_HICCUP.search(_describe(error)))


def is_offline(error: BaseException) -> bool:
    """Whether no connection to the provider could be made."""
    return any(
        isinstance(cause, ConnectionError) or _OFFLINE.search(_describe(cause))
        for cause in _causes(error)
    )


def is_missing(error: BaseException) -> bool:
    """Whether the provider answered that it has no such job, or no longer has its result."""
    return any(
        _http_status(cause) == 404 or _MISSING.search(_describe(cause)) for cause in _causes(error)
    )


def may_have_arrived(error: BaseException) -> bool:
    """Whether a request went out and only its answer was lost, so that the job may exist."""
    return any(
        _http_status(cause) == 504 or _NO_ANSWER.search(_describe(cause))
        for cause in _causes(error)
    )


def as_failure(what: str, error: BaseException, passing: bool = False) -> DeviceFailure:
    """A provider's error as ours, in its own words."""
    failure = DeviceFailure(f"{what}: {_describe(error)}" if what else _describe(error), passing)
    failure.__cause__ = error
    return failure


def job_failure(
    job_id: str,
    reason: Any,
    *,
    cancelled: bool = False,
    passing: bool | None = None,
    cause: BaseException | None = None,
) -> DeviceFailure:
    """A job that ended without results. Unless ``passing`` is given, its ``reason`` decides."""
    if passing is None:
        error = reason if isinstance(reason, BaseException) else RuntimeError(reason)
        passing = not cancelled and may_pass(error, if_unknown=False)
    ending = "was cancelled" if cancelled else "ended in an error"
    failure = DeviceFailure(f"job {job_id} {ending}: {reason or 'no reason was given'}", passing)
    failure.__cause__ = cause
    return failure


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """IBM raises its errors again ``from None``, which leaves the first only as the context."""
    while error is not None:
        yield error
        error = error.__cause__ or (error.__context__ if error.__suppress_context__ else None)


def _http_status(error: BaseException) -> int | None:
    response = getattr(error, "response", None)
    if isinstance(response, dict):
        return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    return getattr(error, "status_code", getattr(response, "status_code", None))
