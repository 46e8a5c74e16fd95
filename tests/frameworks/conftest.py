"""These tests import PyTorch and Optax, so only ``make test-frameworks`` collects them."""

import pytest


def pytest_ignore_collect(collection_path, config):
    return None if config.getoption("markexpr").startswith("frameworks") else True


@pytest.fixture
def double_precision():
    import jax

    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", before)
