"""Fuzz the parsers with Atheris (pip install atheris), one at a time, and print a table.

Any input must give a result or one of the package's own errors. Every other exception, a NumPy
warning, a crash, a hang or 2 GB of memory is a finding, and its input is kept in the output folder.

    python -m scripts.fuzz --seconds 600 --out fuzz-output
    python -m scripts.fuzz csv --replay fuzz-output/csv/findings/FILE
"""

import argparse
import gc
import random
import re
import subprocess
import sys
import tempfile
import traceback
import types
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from pynq_snn.errors import SnnError, SnnWarning
from scripts.fuzz import networks, readers, tflite_files

_LONGEST_INPUT = 8192


class Target(NamedTuple):
    # Takes the input and a scratch folder.
    check: Callable[[bytes, Path], None]
    seeds: Callable[[Path], list[bytes]]
    # A mutation that knows the format, for most inputs.
    mutate: Callable[[bytes, random.Random], bytes] | None = None


TARGETS = {
    "snn": Target(networks.check_snn, networks.snn_seeds, networks.with_another_value),
    "sbs": Target(networks.check_sbs, networks.sbs_seeds, networks.with_another_value),
    "idx": Target(readers.check_samples, readers.idx_seeds),
    "numpy": Target(readers.check_samples, readers.numpy_seeds),
    "csv": Target(readers.check_samples, readers.csv_seeds),
    "events": Target(readers.check_events, readers.event_seeds),
    "tflite": Target(
        tflite_files.check_tflite, tflite_files.tflite_seeds, tflite_files.with_another_number
    ),
}


def finding(target: Target, raw: bytes, folder: Path) -> Exception | None:
    """Run one input, and return what it raised that it should not have."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", SnnWarning)
        try:
            target.check(raw, folder)
        except SnnError:
            return None
        except Exception as error:
            return error
    return None


def fuzz(name: str, seconds: int, out: Path, scratch: Path) -> None:
    """Fuzz one target. libFuzzer ends the process."""
    import atheris

    corpus, findings = out / name / "corpus", out / name / "findings"
    for number, seed in enumerate(TARGETS[name].seeds(scratch)):
        (corpus / f"seed-{number}").write_bytes(seed)
        finding(TARGETS[name], seed, scratch)  # which imports what is imported late
    for function in gc.get_objects():
        if type(function) is types.FunctionType and "pynq_snn" in function.__code__.co_filename:
            atheris.instrument_func(function)

    def attempt(raw: bytes) -> None:
        if error := finding(TARGETS[name], raw, scratch):
            frames = traceback.extract_tb(error.__traceback__)
            ours = [frame for frame in frames if "pynq_snn" in frame.filename] or frames
            place = f"{Path(ours[-1].filename).stem}-{ours[-1].lineno}"
            (findings / f"{type(error).__name__}-{place}").write_bytes(raw)

    def mutate(raw: bytes, most: int, seed: int) -> bytes:
        chance, informed = random.Random(seed), TARGETS[name].mutate
        if informed and chance.random() < 0.7:
            return informed(raw, chance)[:most]
        return atheris.Mutate(raw, most)

    flags = [f"-max_total_time={seconds}", f"-max_len={_LONGEST_INPUT}", "-print_final_stats=1"]
    flags += ["-timeout=120", f"-artifact_prefix={findings}/", str(corpus)]
    atheris.Setup([sys.argv[0], *flags], attempt, custom_mutator=mutate)
    atheris.Fuzz()


def fuzz_each(names: list[str], seconds: int, out: Path, scratch: Path) -> int:
    """Fuzz each target in a process of its own, and report."""
    print("| Target | Executions | Findings |\n|---|---|---|")
    failures = 0
    for name in names:
        for folder in (out / name / "corpus", out / name / "findings"):
            folder.mkdir(parents=True, exist_ok=True)
        log = out / name / "log"
        options = ["--seconds", str(seconds), "--out", str(out), "--scratch", str(scratch)]
        with log.open("w") as file:
            command = [sys.executable, "-m", "scripts.fuzz", name, *options]
            failed = subprocess.run(command, stderr=file).returncode != 0
        counts = re.findall(r"number_of_executed_units: (\d+)", log.read_text(errors="replace"))
        found = sorted(path.name for path in (out / name / "findings").iterdir())
        found += [f"stopped: see {log}"] * failed
        print(f"| {name} | {sum(map(int, counts)):,} | {', '.join(found) or 'none'} |", flush=True)
        failures += len(found)
    return int(failures > 0)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("targets", nargs="*", help=f"of {', '.join(TARGETS)}; by default all")
    parser.add_argument("--seconds", type=int, default=600, help="for each target")
    parser.add_argument("--out", type=Path, default=Path("fuzz-output"))
    parser.add_argument("--replay", type=Path, help="run one input and show its traceback")
    parser.add_argument("--scratch", type=Path, help=argparse.SUPPRESS)  # marks a child process
    args = parser.parse_args()
    names = args.targets or list(TARGETS)
    if unknown := set(names) - set(TARGETS):
        parser.error(f"no target {min(unknown)!r}")
    if args.scratch:
        fuzz(names[0], args.seconds, args.out, args.scratch)
    with tempfile.TemporaryDirectory() as scratch:
        if not args.replay:
            return fuzz_each(names, args.seconds, args.out, Path(scratch))
        if error := finding(TARGETS[names[0]], args.replay.read_bytes(), Path(scratch)):
            raise error
    return 0


if __name__ == "__main__":
    sys.exit(main())
