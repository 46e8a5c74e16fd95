"""A model as a PyTorch module."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch

from pl_qnn._checks import check_array
from pl_qnn._dynamo import not_compiled
from pl_qnn.frameworks._pure import PureModel
from pl_qnn.training import Model


class _Arrays(torch.nn.ParameterList):
    """The parameters, and the call that uses them.

    Opacus and other tools hook the call of the very module that owns a parameter.
    """

    def __init__(self, pure: PureModel, arrays: Iterable[Any]) -> None:
        super().__init__(arrays)
        self._pure = pure

    @not_compiled
    def forward(self, X: Any) -> Any:
        outputs = self._pure.apply("torch", list(self), X, self._pure.draw_seed())
        if X.is_floating_point() or X.is_complex():
            real = X.dtype.to_real()
        else:
            real = torch.get_default_dtype()
        return outputs.to(torch.promote_types(real, torch.cfloat) if outputs.is_complex() else real)

    __call__ = torch.nn.Module.__call__  # a ParameterList may refuse to be called

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return torch.nn.ParameterList(list(self)[index])
        return super().__getitem__(index)


class ModelModule(torch.nn.Module):
    """What :func:`pl_qnn.to_torch` returns."""

    def __init__(self, pure: PureModel) -> None:
        super().__init__()
        self._pure = pure
        self.arrays = _Arrays(pure, map(torch.from_numpy, pure.start()))

    def forward(self, X: Any) -> Any:
        """The model's outputs, in the precision of ``X``."""
        if not isinstance(X, torch.Tensor):
            X = torch.from_numpy(np.array(X if hasattr(X, "dtype") else check_array("X", X)))
        return self.arrays(X)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if not isinstance(self.arrays, _Arrays):  # an earlier release pickled a plain list
            self.arrays = _Arrays(self._pure, self.arrays)

    def to_model(self) -> Model:
        """The model with this module's current parameters."""
        return self._pure.to_model([array.double().numpy(force=True) for array in self.arrays])

    def extra_repr(self) -> str:
        return repr(self._pure.model)
