"""Groundwater flow in discrete fracture networks, by quality agglomeration and virtual elements.

The public API is what `__all__` names; docs/python.md shows it in use. Each name is imported on first use, which keeps
the command line quick to start.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dfnagg.agglomeration.stage import agglomerate
    from dfnagg.conforming.stage import conform
    from dfnagg.errors import DfnError, InputError
    from dfnagg.flow.probe import probe
    from dfnagg.flow.problem import Boundary, Fracture, Problem, Time, Water, Well
    from dfnagg.flow.stage import Solution, solve
    from dfnagg.flow.sweep import sweep
    from dfnagg.flow.upscale import upscale
    from dfnagg.generation.sampling import generate
    from dfnagg.io.meshes import read_mesh, write_mesh
    from dfnagg.io.networks import read_network, write_network
    from dfnagg.io.problem import read_problem
    from dfnagg.io.properties import read_property
    from dfnagg.mesh.mesh import Mesh
    from dfnagg.mesh.planar import planar_mesh
    from dfnagg.mesh.validity import find_faults
    from dfnagg.meshing.stage import mesh_network
    from dfnagg.network.network import Network
    from dfnagg.pipeline.adaptive import Adapted, NotAccurate, solve_adaptively
    from dfnagg.runtime.workers import Workers
    from dfnagg.viewing.figure import plot
    from dfnagg.viewing.summary import summarise

__version__ = "0.1.0"

__all__ = [
    "Adapted",
    "Boundary",
    "DfnError",
    "Fracture",
    "InputError",
    "Mesh",
    "Network",
    "NotAccurate",
    "Problem",
    "Solution",
    "Time",
    "Water",
    "Well",
    "Workers",
    "agglomerate",
    "conform",
    "find_faults",
    "generate",
    "mesh_network",
    "planar_mesh",
    "plot",
    "probe",
    "read_mesh",
    "read_network",
    "read_problem",
    "read_property",
    "solve",
    "solve_adaptively",
    "summarise",
    "sweep",
    "upscale",
    "write_mesh",
    "write_network",
]

_MODULES = {
    "agglomeration.stage": ["agglomerate"],
    "conforming.stage": ["conform"],
    "errors": ["DfnError", "InputError"],
    "flow.probe": ["probe"],
    "flow.problem": ["Boundary", "Fracture", "Problem", "Time", "Water", "Well"],
    "flow.stage": ["Solution", "solve"],
    "flow.sweep": ["sweep"],
    "flow.upscale": ["upscale"],
    "generation.sampling": ["generate"],
    "io.meshes": ["read_mesh", "write_mesh"],
    "io.networks": ["read_network", "write_network"],
    "io.problem": ["read_problem"],
    "io.properties": ["read_property"],
    "mesh.mesh": ["Mesh"],
    "mesh.planar": ["planar_mesh"],
    "mesh.validity": ["find_faults"],
    "meshing.stage": ["mesh_network"],
    "network.network": ["Network"],
    "pipeline.adaptive": ["Adapted", "NotAccurate", "solve_adaptively"],
    "runtime.workers": ["Workers"],
    "viewing.figure": ["plot"],
    "viewing.summary": ["summarise"],
}


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(f"dfnagg.{module}"), name)
        raise AttributeError(f"module 'dfnagg' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
