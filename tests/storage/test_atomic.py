import os
import subprocess
import sys

import pytest

from pynq_snn.errors import FileError
from pynq_snn.storage import atomic_write


@pytest.fixture
def path(tmp_path):
    (tmp_path / "file").write_bytes(b"old")
    return tmp_path / "file"


def write_in_another_process(path, before, during):
    program = (
        "import os, resource, signal, sys\n"
        "from pynq_snn.storage import atomic_write\n"
        f"{before}\n"
        "with atomic_write(sys.argv[1]) as file:\n"
        "    file.write(bytes(100_000))\n"
        f"    {during}\n"
    )
    return subprocess.run([sys.executable, "-B", "-c", program, path], capture_output=True)


def test_the_file_changes_only_at_the_end_and_keeps_its_permissions(path):
    path.chmod(0o640)
    with atomic_write(path) as file:
        file.write(b"new")
        file.flush()
        assert path.read_bytes() == b"old"
    assert path.read_bytes() == b"new"
    assert path.stat().st_mode & 0o777 == 0o640
    assert list(path.parent.iterdir()) == [path]


def test_an_interrupt_leaves_the_old_file_and_no_draft(path):
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert path.read_bytes() == b"old"
    assert list(path.parent.iterdir()) == [path]


def test_a_kill_leaves_the_old_file(path):
    done = write_in_another_process(path, "", "os.kill(os.getpid(), signal.SIGKILL)")
    assert done.returncode == -9
    assert path.read_bytes() == b"old"


def test_running_out_of_room_leaves_the_old_file_and_no_draft(path):
    limit = "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    done = write_in_another_process(path, limit, "pass")
    assert b"FileError: cannot write" in done.stderr
    assert path.read_bytes() == b"old"
    assert list(path.parent.iterdir()) == [path]


def test_a_read_only_file_is_not_replaced(path):
    path.chmod(0o444)
    with pytest.raises(FileError, match="read-only"), atomic_write(path) as file:
        file.write(b"new")
    assert path.read_bytes() == b"old"


def test_a_link_is_followed(path):
    link = path.with_name("link")
    link.symlink_to(path)
    with atomic_write(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert path.read_bytes() == b"new"


def test_a_pipe_is_written_to_rather_than_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    with atomic_write(tmp_path / "pipe") as file:
        file.write(b"new")
    assert os.read(reader, 10) == b"new"
    os.close(reader)


@pytest.mark.parametrize(("name", "message"), [("no/file", "does not exist"), (".", "directory")])
def test_a_bad_place_is_named(tmp_path, name, message):
    with pytest.raises(FileError, match=message), atomic_write(tmp_path / name):
        pass
