"""Runs the command line in forks of a process that has loaded it, which spares most tests a second of start-up.

Each line of input asks for one run, and gets a line with its exit status.
"""

import importlib
import json
import os
import pkgutil
import signal
import sys
import traceback


def load():
    import dfnagg

    for module in pkgutil.walk_packages(dfnagg.__path__, "dfnagg."):
        if module.name not in ("dfnagg.__main__", "dfnagg.runtime.dask_cluster"):
            importlib.import_module(module.name)
    square = dfnagg.Network.from_polygons([[(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]])
    one = {"workers": dfnagg.Workers(1)}  # a fork keeps no threads
    mesh = dfnagg.conform(dfnagg.agglomerate(dfnagg.mesh_network(square, size=0.5, **one), **one))
    problem = dfnagg.Problem(boundaries=[dfnagg.Boundary("xmin", head=1), dfnagg.Boundary("xmax", head=0)])
    dfnagg.solve(mesh, problem, **one)


def run(arguments, folder, environment, streams):
    from dfnagg.cli import main

    signal.alarm(600)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(streams):
        os.dup2(os.open(path, os.O_WRONLY if number else os.O_RDONLY), number)
    sys.argv, sys.stdin = ["dfnagg", *arguments], open(0, closefd=False)  # noqa: SIM115
    try:
        main()
    except SystemExit as stop:
        return stop.code or 0
    except BaseException:
        traceback.print_exc()
        return 1
    finally:
        sys.stdout.flush()
        sys.stderr.flush()


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    load()
    for line in sys.stdin:
        if not (child := os.fork()):
            os._exit(run(*json.loads(line)))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
