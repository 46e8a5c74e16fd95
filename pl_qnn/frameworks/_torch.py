"""A model as a PyTorch module."""

from typing import Any

import numpy as np
import torch

from pl_qnn._checks import check_array
from pl_qnn.frameworks._pure import PureModel
from pl_qnn.training._model import Model


class ModelModule(torch.nn.Module):
    """What :func:`pl_qnn.to_torch` returns."""

    def __init__(self, pure: PureModel) -> None:
        super().__init__()
        self._pure = pure
        self.arrays = torch.nn.ParameterList(map(torch.from_numpy, pure.start()))

    def forward(self, X: Any) -> Any:
        """The model's outputs, in the precision of ``X``."""
        if not isinstance(X, torch.Tensor):
            X = torch.from_numpy(np.array(X if hasattr(X, "dtype") else check_array("X", X)))
        outputs = self._pure.apply("torch", list(self.arrays), X, self._pure.draw_seed())
        if X.is_floating_point() or X.is_complex():
            real = X.dtype.to_real()
        else:
            real = torch.get_default_dtype()
        return outputs.to(torch.promote_types(real, torch.cfloat) if outputs.is_complex() else real)

    def to_model(self) -> Model:
        """The model with this module's current parameters."""
        return self._pure.to_model([array.double().numpy(force=True) for array in self.arrays])

    def extra_repr(self) -> str:
        return repr(self._pure.model)
