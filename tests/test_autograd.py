"""What the wrappers promise without PyTorch or JAX. The rest is in tests/frameworks."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.models import LAYER

import pl_qnn as qnn


@given(
    st.integers(0, 2**32), st.sampled_from([np.eye(4), -np.eye(4), np.eye(4)[[0, 2, 1, 3]], None])
)
def test_real_parameters_stand_for_the_same_unitary(seed, unitary):
    unitary = qnn.random_unitary(2, random_state=seed) if unitary is None else unitary
    f = qnn.to_autograd(qnn.DissipativeNetwork([1, 1], unitaries=[[unitary]]))
    assert f.parameters[0].dtype == float
    np.testing.assert_allclose(f.to_model(f.parameters).parameters[0], unitary, atol=1e-13)


def test_importing_the_package_imports_no_framework():
    program = """
import sys, pennylane
before = set(sys.modules)
import pl_qnn
sys.exit(any(name.split(".")[0] in ("torch", "jax") for name in set(sys.modules) - before))
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.parametrize("name", ["torch", "jax"])
def test_a_missing_framework_names_its_extra(name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=f"the {name} extra"):
        getattr(qnn, f"to_{name}")(LAYER)
