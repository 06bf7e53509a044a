"""Runs stages, remembers which are up to date, and makes the bundle."""

import shutil
import subprocess
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from pynq_snn.fpga.driver import bundle
from pynq_snn.version import __version__
from scripts.bitstream import advice, fitting, reports, tools
from scripts.bitstream.build import SOURCE_FOLDER, TCL_FOLDER, Build, digest
from scripts.bitstream.stages import STAGES, Stage
from scripts.bitstream.tools import BuildError
from scripts.bitstream.verdict import StageFailure, Verdict


class Flow:
    def __init__(self, asked: Build, say: Callable[[str], object]) -> None:
        self._asked = asked
        self._reductions = fitting.remembered(asked)
        self._build = fitting.reduced(asked, self._reductions)
        self._folder = asked.folder
        self._say = say
        self.stages = [s for s in STAGES.values() if not (asked.skip_cosim and s.name == "cosim")]

    def resume(self) -> None:
        """Run every stage that is not up to date, and start again smaller if the part is full."""
        tools.require([stage.tool for stage in self.stages if not self._is_current(stage)])
        for reduction in self._reductions:
            self._say(f"resuming a smaller design: {reduction.description}")
        while True:
            try:
                return self._run_outdated()
            except StageFailure as failure:
                if not self._shrink(failure.log):
                    raise

    def run_alone(self, stage: Stage) -> None:
        tools.require([stage.tool])
        self._require(self._ancestors(stage))
        self._run(stage)
        self._show(stage)

    def make_bundle(self, path: Path) -> bundle.Bundle:
        self._require(self.stages)
        verdicts = [self._judge(stage) for stage in self.stages]
        divisor = max(v.clock_divisor or self._build.design.clock_divisor for v in verdicts)
        final = self._build.changed({"clock_divisor": divisor})
        given_up = [reduction.description for reduction in self._reductions]
        given_up += [line for verdict in verdicts for line in verdict.given_up]
        files = {name: (self._folder / name).read_bytes() for name in (bundle.BIT, bundle.HWH)}
        files[bundle.REPORT] = self._report(final, given_up).encode()
        return bundle.write_bundle(
            path,
            final.parameters,
            files,
            {loop: ii for verdict in verdicts for loop, ii in verdict.intervals.items()},
            given_up=given_up,
            slowdown=max(verdict.slowdown for verdict in verdicts),
        )

    def summary(self) -> str:
        return "\n".join(_heading(self._build))

    def _run_outdated(self) -> None:
        for stage in self.stages:
            if self._is_current(stage):
                self._say(f"{stage.name}: up to date")
            else:
                self._run(stage)
            self._show(stage)

    def _shrink(self, log: str) -> bool:
        """Go on with a smaller design, if the log asks for one and that is allowed."""
        reduction = fitting.reduction(self._build, log)
        if not reduction or self._asked.strict or len(self._reductions) >= fitting.MAX_RETRIES:
            return False
        self._say(f"  The design does not fit. Starting again with {reduction.description}")
        self._reductions.append(reduction)
        fitting.remember(self._asked, self._reductions)
        self._build = fitting.reduced(self._asked, self._reductions)
        return True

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
        succeeded = self._run_tool(stage)
        text = self._log(stage)
        tools.refuse_old_release(stage.tool, text)
        if (release := tools.release(text)) and release > tools.NEWEST_RELEASE:
            self._say(f"  warning: written for {tools.RELEASES}, not for {release}")
        if not (succeeded and stage.passed in text and self._has_products(stage)):
            if stage.name == "implement":
                # Each of Vivado's runs has a log of its own.
                for path in sorted(folder.glob("vivado/overlay.runs/*/runme.log")):
                    text = path.read_text(errors="replace") + "\n" + text
            raise StageFailure(
                f"The {stage.name} stage failed. From {log}:",
                reports.errors(text),
                advice.for_tool_failure(self._build, stage.name, text),
                text,
            )
        self._file(stage, "done").write_text(self._fingerprint(stage))
        self._say(f"  took {(time.monotonic() - began) / 60:.1f} minutes")

    def _run_tool(self, stage: Stage) -> bool:
        hours, log = stage.hours(self._build), self._file(stage, "log")
        try:
            script = TCL_FOLDER / stage.script
            return tools.run(stage.tool, script, self._folder, log, hours and hours * 3600)
        except subprocess.TimeoutExpired:
            # Vitis detects only some deadlocks. It simulates the others for ever.
            raise StageFailure(
                f"The {stage.name} stage did not end in {hours:g} hours, so the RTL may deadlock:",
                reports.errors(self._log(stage)),
                [
                    "a longer --cosim-hours in ARGS, if the log shows progress",
                    *advice.for_deadlock(),
                ],
            ) from None

    def _judge(self, stage: Stage) -> Verdict:
        return stage.judge(self._build, self._log(stage))

    def _show(self, stage: Stage) -> None:
        for line in self._judge(stage).lines:
            self._say(f"  {line}")

    def _require(self, stages: Sequence[Stage]) -> None:
        for stage in stages:
            if not self._is_current(stage):
                raise BuildError(
                    f"The {stage.name} stage has not passed with these options and sources. "
                    f"Give the options that it ran with, or run STAGE={stage.name} first."
                )
            self._judge(stage)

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
            scripts = each.scripts(self._build)
            parts.append({variables: b"".join((TCL_FOLDER / s).read_bytes() for s in scripts)})
        return digest(parts)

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

    def _report(self, final: Build, given_up: Sequence[str]) -> str:
        lines = _heading(final)
        lines += [f"given up: {line}" for line in given_up or ["nothing"]]
        for stage in STAGES.values():
            if stage not in self.stages:
                lines.append(f"{stage.name}: skipped")
                continue
            release, verdict = tools.release(self._log(stage)), self._judge(stage)
            lines.append(f"{stage.name}: passed, on {stage.tool} {release or ''}")
            lines += [f"  {line}" for line in replace(verdict, given_up=()).lines]
        return "\n".join(lines) + "\n"


def _heading(build: Build) -> list[str]:
    design = build.design
    return [
        f"The {design.kernel} kernel for the {design.board.name}, by pynq_snn {__version__}",
        f"clock: {design.clock_hertz / 1e6:.5g} MHz",
        "options: " + " ".join(f"{name}={value}" for name, value in build.options.items()),
        f"uncertainty: {build.uncertainty}%, strategy: {build.strategy}",
        f"sources: {digest(build.sources)}",
    ]
