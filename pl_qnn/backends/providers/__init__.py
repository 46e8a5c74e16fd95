"""How circuits reach each kind of device. A provider's library is imported only for its device."""

from typing import Any

from pl_qnn.backends._devices import device_name
from pl_qnn.backends.providers._plain import PlainProvider
from pl_qnn.backends.providers._provider import Compiled, Limits, Provider

__all__: list[str] = []  # nothing here is public


def provider_for(device: Any, *, sampled: bool, seeded: bool) -> Provider:
    """The provider of a device. With ``seeded``, a simulator object samples from our seeds."""
    if device_name(device) == "qiskit.remote":
        from pl_qnn.backends.providers._ibm import IbmProvider

        return IbmProvider(device)
    if device_name(device) == "braket.aws.qubit":
        from pl_qnn.backends.providers._braket import BraketProvider

        return BraketProvider(device, sampled)
    return PlainProvider(device, seeded)
