"""The testbench's burst port fails on what would hang the real one."""

import subprocess
from pathlib import Path

from scripts.hardware_checks import __file__ as package
from tests.support import need_tool

PROGRAM = """
#include <hls_burst_maxi.h>
int main(int, char** arguments) {
  int words[] = {1, 2, 3}, total = 0;
  hls::burst_maxi<int> port(words);
  port.read_request(1, std::atoi(arguments[1]));
  for (int left = std::atoi(arguments[2]); left > 0; --left) total += port.read();
  std::printf("%d", total);
}
"""


def test_a_burst_must_be_read_whole_and_no_further(tmp_path):
    need_tool("c++")
    include, program = Path(package).parent / "stand_ins", tmp_path / "run"
    command = ["c++", "-xc++", "-", f"-I{include}", "-o", program]
    subprocess.run(command, input=PROGRAM, text=True, check=True)
    for counts, said in (("2 2", "5"), ("2 1", "left unread"), ("1 2", "not requested")):
        done = subprocess.run([program, *counts.split()], capture_output=True, text=True)
        assert said in done.stdout + done.stderr and bool(done.returncode) == (said != "5")
