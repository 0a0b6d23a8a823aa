import pytest

from distopt.topology.hints import Hints
from distopt.topology.reading import read_file


@pytest.fixture
def save(tmp_path):
    def save(content, name="graph.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(save):
    """Read text or bytes as a file, and return the graph with its notices."""
    return lambda content, **options: read_file(save(content), Hints(**options))
