from pathlib import Path

import pytest

from distopt.runtime.cluster import connected

HOSTS = Path(__file__).parent / "hosts"


def pytest_ignore_collect(collection_path, config):
    """The tests on several hosts take long, so they run only when named: make test-hosts."""
    if collection_path != HOSTS:
        return None
    named = (config.invocation_params.dir / argument.split("::")[0] for argument in config.args)
    return not any(path.resolve().is_relative_to(HOSTS) for path in named)


@pytest.fixture(scope="session")
def cluster():
    """One local Ray cluster, which every solve in this process then shares."""
    with connected("local"):
        yield
