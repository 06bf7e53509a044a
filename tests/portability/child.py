"""Conformance cases, for a process of their own: under a sanitizer or an emulator.

python -m tests.portability.child ISA|all THREADS cpu|large|folded|sbs|overlap=SEEDS...
"""

import sys
import types


def check_cpu(make_case, seed, isas, threads):
    from pynq_snn.snn.cpu import CpuEngine
    from tests.conformance import check_engine

    case = make_case(seed)
    for isa in isas:
        check_engine(CpuEngine(case.program, isa, threads, sorted_lists=seed % 4 == 0), case)


def check_small(seed, isas, threads):
    from tests.strategies import random_case

    check_cpu(random_case, seed, isas, threads)


def check_large(seed, isas, threads):
    from tests.snn.cpu.cases import large_case, pooled_case

    check_cpu(large_case, seed, isas, threads)
    check_cpu(pooled_case, seed, isas, threads)


def check_folded(seed, isas, threads):
    from tests.snn.cpu.folded_cases import folded_case

    check_cpu(folded_case, seed, isas, threads)


def check_sbs(seed, isas, threads):
    from pynq_snn.sbs.cpu import engine as cpu
    from tests.sbs.conformance import check_seed

    cpu._SHARE = 1  # Cases this small would otherwise stay on one thread.
    for isa in isas:
        check_seed(seed, isa, threads)


def check_overlap(seed, isas, threads):
    """A job so long that threads are in C together, with no GIL to order what they do."""
    import pynq_snn
    from pynq_snn.engine.job import Job
    from pynq_snn.snn.compiler import compile_graph
    from pynq_snn.snn.cpu import CpuEngine
    from tests.support import assert_same_outcome

    network = pynq_snn.load("mnist-demo")
    program = compile_graph(network.graph, network.settings.changed({"propagation": "psp"}))
    job = Job(pynq_snn.mnist_sample()[0][:24].reshape(24, -1), 32, seed, record_spikes=(1,))
    expected = CpuEngine(program, threads=1).run(job)
    for isa in isas:
        assert_same_outcome(CpuEngine(program, isa, threads).run(job), expected)


CHECKS = {
    "cpu": check_small,
    "large": check_large,
    "folded": check_folded,
    "sbs": check_sbs,
    "overlap": check_overlap,
}


def main(isa, threads, *checks):
    # The cases use neither, and the ARM Pythons have neither.
    for name in ("pytest", "hypothesis", "hypothesis.strategies"):
        sys.modules[name] = types.ModuleType(name)
    from pynq_snn.engine.isa import available_isas

    isas = available_isas() if isa == "all" else [isa]
    assert isas, "the extension did not load"
    for name, seeds in (check.split("=") for check in checks):
        for seed in range(int(seeds)):
            print(f"{name}, seed {seed}", flush=True)
            CHECKS[name](seed, isas, int(threads))
    print("conforms:", *isas)


if __name__ == "__main__":
    main(*sys.argv[1:])
