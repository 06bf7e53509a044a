"""Conformance cases, for a process of their own: under a sanitizer or an emulator.

python -m tests.portability.child cpu|large|sbs|overlap KERNEL|all THREADS FIRST_SEED STOP_SEED
"""

import sys
import types


def check_cpu(make_case, seed, kernels, threads):
    from pynq_snn.snn.cpu import CpuEngine
    from tests.conformance import check_engine

    case = make_case(seed)
    for kernel in kernels:
        check_engine(CpuEngine(case.program, kernel, threads, sorted_lists=seed % 4 == 0), case)


def check_small(seed, kernels, threads):
    from tests.strategies import random_case

    check_cpu(random_case, seed, kernels, threads)


def check_large(seed, kernels, threads):
    from tests.snn.cpu.cases import large_case, pooled_case

    check_cpu(large_case, seed, kernels, threads)
    check_cpu(pooled_case, seed, kernels, threads)


def check_sbs(seed, kernels, threads):
    from pynq_snn.sbs.cpu import engine as cpu
    from tests.sbs.conformance import check_seed

    cpu._SHARE = 1  # Cases this small would otherwise stay on one thread.
    for kernel in kernels:
        check_seed(seed, kernel, threads)


def check_overlap(seed, kernels, threads):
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
    for kernel in kernels:
        assert_same_outcome(CpuEngine(program, kernel, threads).run(job), expected)


CHECKS = {"cpu": check_small, "large": check_large, "sbs": check_sbs, "overlap": check_overlap}


def main(check, kernel, threads, first, stop):
    # The cases use neither, and the ARM Pythons have neither.
    for name in ("pytest", "hypothesis", "hypothesis.strategies"):
        sys.modules[name] = types.ModuleType(name)
    from pynq_snn.snn.cpu import available_kernels

    kernels = available_kernels() if kernel == "all" else [kernel]
    assert kernels, "the extension did not load"
    for seed in range(int(first), int(stop)):
        print(f"seed {seed}", flush=True)
        CHECKS[check](seed, kernels, int(threads))
    print("conforms:", *kernels)


if __name__ == "__main__":
    main(*sys.argv[1:])
