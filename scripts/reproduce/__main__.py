"""Rerun the papers' experiments, whose main results are in docs/figures.md.

python -m scripts.reproduce [--quick] [--only PAPER]
"""

import argparse
import os
import sys
from pathlib import Path

from scripts.reproduce import han, large_networks, psp_2020, psp_2021, spike_by_spike, yoso
from scripts.reproduce.bench import Bench
from scripts.training.data import add_data_argument

PAPERS = {
    "psp-2020": psp_2020.tables,
    "psp-2021": psp_2021.tables,
    "psp-2021-large": large_networks.tables,
    "han": han.tables,
    "yoso": yoso.tables,
    "sbs": spike_by_spike.tables,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_data_argument(parser)
    parser.add_argument("--only", choices=PAPERS, action="append", help="default: every paper")
    parser.add_argument(
        "--quick", action="store_true", help="a few images and steps, to see that it all runs"
    )
    parser.add_argument(
        "--trained",
        type=Path,
        default=Bench.trained,
        metavar="FOLDER",
        help="holds all-cnn-c.onnx, which is trained if it is missing; default: %(default)s",
    )
    args = parser.parse_args()
    bench = Bench(args.data, args.quick, args.trained)
    for paper in args.only or PAPERS:
        start = sum(os.times()[:4])
        print(f"## {paper}\n", flush=True)
        for table in PAPERS[paper](bench):
            print(table, end="\n\n", flush=True)
        print(f"{paper} took {sum(os.times()[:4]) - start:.0f} s of CPU time", file=sys.stderr)


if __name__ == "__main__":
    main()
