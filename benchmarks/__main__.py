"""Runs the benchmarks, each in a process of its own, and keeps their figures as JSON."""

import argparse
import json
import os
import platform
import subprocess
import sys
from pathlib import Path

from dfnagg.runtime.workers import available_cores

NAMES = (
    "swap", "meshing", "assembly", "scaling", "startup", "payoff", "solver", "iterative", "reuse",
    "quality", "plain", "accuracy", "bounds", "tracking", "estimates", "generate", "million", "proven", "ranks",
)  # fmt: skip
CALL = """
import json, pathlib, sys, benchmarks.{} as benchmark
pathlib.Path(sys.argv[2]).write_text(json.dumps(benchmark.run(pathlib.Path(sys.argv[1]), {}), indent=1))
"""


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds networks/ and meshes/")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)} (default: all)")
    parser.add_argument("--repeats", type=int, default=3, help="runs of which the median is taken")
    parser.add_argument("--out", type=Path, default=Path("out/bench"))
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
    if not (arguments.data / "networks").is_dir():
        parser.error(f"{arguments.data} has no folder networks/")
    arguments.out.mkdir(parents=True, exist_ok=True)
    print(f"{platform.machine()}, {available_cores()} cores, Python {platform.python_version()}", flush=True)
    environment, failed = {"OPENBLAS_NUM_THREADS": "1", **os.environ, "BENCH_OUT": str(arguments.out)}, []
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    for name in arguments.names or NAMES:
        path = arguments.out / f"{name}.json"
        command = [sys.executable, "-c", CALL.format(name, arguments.repeats), arguments.data, path]
        if subprocess.run(command, env=environment).returncode:
            failed.append(name)
            continue
        print(f"\n{name}")
        for key, value in json.loads(path.read_text(), parse_float=lambda text: float(f"{float(text):.4g}")).items():
            print(f"  {key}: {json.dumps(value)}", flush=True)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


main()
