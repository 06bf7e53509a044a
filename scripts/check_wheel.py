"""Check that the installed package has both C engines, and that they give the reference's digests.

    python scripts/check_wheel.py

Run it by its path, as cibuildwheel does, so that the checkout's package is not the one imported.
"""

import sys

import pynq_snn
from pynq_snn.engine.isa import available_isas
from pynq_snn.health.cases import cases


def main() -> None:
    print(f"checking {pynq_snn.__file__}")
    for family in ("snn", "sbs"):
        if not (isas := available_isas(family)):
            sys.exit(f"error: the {family} C engine is missing; PYNQ_SNN_STRICT=1 builds show why")
        for name, network, data, settings, _ in cases(family):
            found, expected = (
                network.run(data, backend=backend, **settings).digest
                for backend in ("cpu", "reference")
            )
            if found != expected:
                sys.exit(f"error: {name}: the C engine gives {found}, the reference {expected}")
            print(f"{found}  {isas[0]}  {name}")


if __name__ == "__main__":
    main()
