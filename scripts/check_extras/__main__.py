"""Install each extra alone, in a fresh environment outside the checkout, and make it do its job.

    python -m scripts.check_extras
    python -m scripts.check_extras --source wheel onnx nir

It installs the last commit, from a wheel built from its sdist and from a git URL.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

from scripts.check_extras import jobs

ROOT = Path(__file__).resolve().parents[2]
SOURCES = ("wheel", "git")
# The release that the Makefile tests with.
_TORCH = "torch==2.13.0"
_SECONDS = 1200


class StepFailed(Exception):
    pass


def _call(*command: object, cwd: Path) -> str:
    variables = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "PYNQ_SNN"))}
    if shutil.which("ccache"):
        variables.setdefault("CC", "ccache cc")
    words = [str(word) for word in command]
    try:
        done = subprocess.run(
            words, cwd=cwd, env=variables, capture_output=True, text=True, timeout=_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise StepFailed(error) from None
    if done.returncode:
        raise StepFailed(f"{' '.join(words)}\n{(done.stdout + done.stderr)[-3000:]}")
    return done.stdout


def _url(source: str, clone: Path) -> str:
    if source == "git":
        # With a commit in the URL, pip builds once.
        return f"git+file://localhost{clone}@{_call('git', 'rev-parse', 'HEAD', cwd=clone).strip()}"
    _call(sys.executable, "-m", "build", "-o", "dist", clone, cwd=clone.parent)
    return next((clone.parent / "dist").glob("*.whl")).as_uri()


def _check(extra: str, url: str, clone: Path) -> None:
    with tempfile.TemporaryDirectory(prefix=f"{extra}-", dir=clone.parent) as name:
        folder = Path(name)
        venv.create(folder / "env")
        python = folder / "env" / "bin" / "python"
        wanted = f"pynq-snn @ {url}" if extra == "none" else f"pynq-snn[{extra}] @ {url}"
        pip = (sys.executable, "-m", "pip", "--python", python)
        _call(*pip, "install", "--no-compile", *[_TORCH] * (extra == "torch"), wanted, cwd=folder)
        _call(python, shutil.copy(jobs.__file__, folder), extra, clone, cwd=folder)


def _check_all(sources: list[str], extras: list[str], folder: Path) -> list[str]:
    clone, failed = folder / "clone", []
    _call("git", "clone", "-q", ROOT, clone, cwd=folder)
    for source in sources:
        url = _url(source, clone)
        for extra in extras:
            start, verdict = time.monotonic(), "works"
            try:
                _check(extra, url, clone)
            except StepFailed as error:
                verdict = f"FAILED: {error}"
                failed.append(f"{extra} from {source}")
            print(f"{source:6}{extra:10}{time.monotonic() - start:4.0f} s  {verdict}", flush=True)
    return failed


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m scripts.check_extras", description=__doc__.splitlines()[0]
    )
    parser.add_argument("extras", nargs="*", help=f"default: {' '.join(jobs.JOBS)}")
    parser.add_argument("--source", choices=SOURCES, help="default: both")
    args = parser.parse_args()
    if unknown := set(args.extras) - set(jobs.JOBS):
        parser.error(f"no extra is called {min(unknown)}; choose from {', '.join(jobs.JOBS)}")
    sources, extras = [args.source] if args.source else [*SOURCES], args.extras or [*jobs.JOBS]
    with tempfile.TemporaryDirectory() as folder:
        try:
            failed = _check_all(sources, extras, Path(folder))
        except StepFailed as error:
            sys.exit(f"error: cannot package the checkout: {error}")
    if failed:
        sys.exit(f"error: these failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
