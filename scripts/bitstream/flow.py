"""Runs stages, remembers which are up to date, and makes the bundle."""

import hashlib
import shutil
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from pynq_snn.fpga.driver import bundle
from pynq_snn.version import __version__
from scripts.bitstream import advice, reports, tools
from scripts.bitstream.build import SOURCE_FOLDER, TCL_FOLDER, Build
from scripts.bitstream.stages import STAGES, Stage, failure
from scripts.bitstream.tools import BuildError


class Flow:
    def __init__(self, build: Build, say: Callable[[str], object]) -> None:
        self._build = build
        self._folder = build.folder
        self._say = say
        self.stages = [s for s in STAGES.values() if not (build.skip_cosim and s.name == "cosim")]

    def resume(self) -> None:
        """Run every stage that is not up to date."""
        tools.require([stage.tool for stage in self.stages if not self._is_current(stage)])
        for stage in self.stages:
            if self._is_current(stage):
                self._say(f"{stage.name}: up to date")
            else:
                self._run(stage)
            self._show(stage)

    def run_alone(self, stage: Stage) -> None:
        tools.require([stage.tool])
        self._require(self._ancestors(stage))
        self._run(stage)
        self._show(stage)

    def make_bundle(self, path: Path) -> bundle.Bundle:
        self._require(self.stages)
        files = {name: (self._folder / name).read_bytes() for name in (bundle.BIT, bundle.HWH)}
        files[bundle.REPORT] = self._report().encode()
        loops = reports.pipelines(self._log(STAGES["synth"]))
        accepted = {loop.loop: loop.interval for loop in loops if loop.missed}
        return bundle.write_bundle(path, self._build.parameters, files, accepted)

    def _run(self, stage: Stage) -> None:
        folder, log = self._folder, self._file(stage, "log")
        self._write_sources()
        for other in STAGES.values():
            if other is stage or stage in self._ancestors(other):
                self._file(other, "done").unlink(missing_ok=True)
        for product in stage.products:
            (folder / product).unlink(missing_ok=True)
        variables = {**stage.variables(self._build), "stage": stage.name, "jobs": self._build.jobs}
        (folder / "options.tcl").write_text(tools.tcl_variables(variables))

        self._say(f"{stage.name}: running {stage.tool}; its log is {log}")
        began = time.monotonic()
        succeeded, text = tools.run(stage.tool, TCL_FOLDER / stage.script, folder, log)
        if (release := tools.release(text)) not in (*tools.RELEASES, None):
            self._say(f"  warning: written for {' and '.join(tools.RELEASES)}, not for {release}")
        if not (succeeded and stage.passed in text and self._has_products(stage)):
            if stage.name == "implement":
                # Each of Vivado's runs has a log of its own.
                for path in sorted(folder.glob("vivado/overlay.runs/*/runme.log")):
                    text = path.read_text(errors="replace") + "\n" + text
            raise failure(
                f"The {stage.name} stage failed. From {log}:",
                reports.errors(text),
                advice.for_tool_failure(self._build, stage.name, text),
            )
        self._file(stage, "done").write_text(self._fingerprint(stage))
        self._say(f"  took {(time.monotonic() - began) / 60:.1f} minutes")

    def _show(self, stage: Stage) -> None:
        for line in stage.judge(self._build, self._log(stage)):
            self._say(f"  {line}")

    def _require(self, stages: Sequence[Stage]) -> None:
        for stage in stages:
            if not self._is_current(stage):
                raise BuildError(
                    f"The {stage.name} stage has not passed with these options and sources. "
                    f"Give the options that it ran with, or run STAGE={stage.name} first."
                )
            stage.judge(self._build, self._log(stage))

    def _is_current(self, stage: Stage) -> bool:
        done = self._file(stage, "done")
        return (
            done.is_file()
            and done.read_text() == self._fingerprint(stage)
            and self._file(stage, "log").is_file()
            and self._has_products(stage)
        )

    def _has_products(self, stage: Stage) -> bool:
        return all((self._folder / product).is_file() for product in stage.products)

    def _fingerprint(self, stage: Stage) -> str:
        parts = [self._build.sources]
        for each in (*self._ancestors(stage), stage):
            variables = tools.tcl_variables(each.variables(self._build))
            parts.append({variables: (TCL_FOLDER / each.script).read_bytes()})
        return _digest(parts)

    def _ancestors(self, stage: Stage) -> list[Stage]:
        return [*self._ancestors(STAGES[stage.after]), STAGES[stage.after]] if stage.after else []

    def _write_sources(self) -> None:
        folder = self._folder / SOURCE_FOLDER
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        for name, data in self._build.sources.items():
            (folder / name).write_bytes(data)

    def _file(self, stage: Stage, suffix: str) -> Path:
        return self._folder / f"{stage.name}.{suffix}"

    def _log(self, stage: Stage) -> str:
        return self._file(stage, "log").read_text(errors="replace")

    def _report(self) -> str:
        build, design = self._build, self._build.design
        lines = [
            f"The {design.kernel} kernel for the {design.board.name}, by pynq_snn {__version__}",
            f"clock: {design.clock_hertz / 1e6:.5g} MHz",
            "options: " + " ".join(f"{name}={value}" for name, value in build.options.items()),
            f"uncertainty: {build.uncertainty}%, strategy: {build.strategy}",
            f"sources: {_digest(build.sources)}",
        ]
        for stage in STAGES.values():
            if stage not in self.stages:
                lines.append(f"{stage.name}: skipped")
                continue
            log = self._log(stage)
            lines.append(f"{stage.name}: passed, on {stage.tool} {tools.release(log) or ''}")
            lines += [f"  {line}" for line in stage.judge(build, log)]
        return "\n".join(lines) + "\n"


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()
