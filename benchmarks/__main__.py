"""Measure jaxbridge, and write results.md. Peers need `pip install -e ".[benchmarks]"`."""

import argparse
import os
import platform
from pathlib import Path

from benchmarks import (
    accuracy,
    comparison,
    exports,
    gpu_model,
    gpu_report,
    histories,
    many_modes,
    scaling,
    tracks,
    vehicles,
    verification,
)

SECTIONS = {
    "throughput": comparison.throughput,
    "peers": comparison.peers,
    "many-modes": many_modes.beside_scipy,
    "many-modes-growth": many_modes.growth,
    "vehicles": vehicles.beside_numba,
    "vehicle-growth": vehicles.growth,
    "tracks": tracks.costs,
    "response": histories.gradient,
    "single-case": scaling.single_case,
    "processes": scaling.processes,
    "growth": scaling.growth,
    "samples": scaling.samples,
    "exports": exports.reading,
    "verification": verification.line,
    "float32": accuracy.float32,
    "error-cost": accuracy.error_against_cost,
    "gpu-model": gpu_model.estimates,
    "gpu-report": gpu_report.report,
}
# Those for a GPU need extras of their own, so they run only when they are named.
USUAL = [name for name in SECTIONS if not name.startswith("gpu-")]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"))
    parser.add_argument("--device", default="cpu", choices=["cpu", "gpu"], help="for jaxbridge; peers use the CPU")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown sections: {', '.join(unknown)}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    with (arguments.out / "results.md").open("w", encoding="utf-8") as file:
        print(f"{platform.machine()}, {os.cpu_count()} cores, device {arguments.device}", file=file)
        for name in arguments.sections or USUAL:
            header, *rows = SECTIONS[name](arguments.device, arguments.out)
            # A row of one cell is a paragraph below the table.
            lines = [
                f"| {' | '.join(row)} |" if len(row) > 1 else f"\n{row[0]}"
                for row in (header, ["---"] * len(header), *rows)
            ]
            for stream in (file, None):
                print(f"\n## {name}\n", *lines, sep="\n", file=stream, flush=True)


if __name__ == "__main__":
    main()
