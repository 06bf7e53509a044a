import pytest

from tests.support import need_tool


@pytest.fixture
def emulator():
    pytest.importorskip("pynq")
    need_tool("c++")
