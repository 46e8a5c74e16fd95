"""These tests import PyTorch and Optax, so only ``make test-frameworks`` collects them."""


def pytest_ignore_collect(collection_path, config):
    return None if config.getoption("markexpr").startswith("frameworks") else True
