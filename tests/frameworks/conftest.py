"""These tests need PyTorch, JAX and Optax. Without them only ``make test-frameworks`` fails."""


def pytest_ignore_collect(collection_path, config):
    return True if "not frameworks" in config.getoption("markexpr") else None
