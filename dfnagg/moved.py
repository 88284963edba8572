"""Keeps importable the modules that earlier releases promised, and that have since moved.

Up to release c96383b, the manual promised that the module which defines a public name stays where it is. Now only
`dfnagg.__all__` is promised, so no module that came later needs a row here.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Each former module, and those that now hold its names.
MOVES = {
    "dfnagg.flow.sweep": ["dfnagg.studies.sweep"],
    "dfnagg.flow.sweep.study": ["dfnagg.studies.sweep"],
    "dfnagg.flow.upscale": ["dfnagg.studies.upscale"],
    "dfnagg.io.problem": ["dfnagg.io.problems.problem_file"],
    "dfnagg.io.properties": ["dfnagg.io.problems.property_file"],
    "dfnagg.io.tracefile": ["dfnagg.io.stored.traces_file"],
    "dfnagg.io.tracks": ["dfnagg.io.exports.particle_files"],
    "dfnagg.mesh.planar": ["dfnagg.mesh.foreign.planar"],
    "dfnagg.pipeline.adaptive": ["dfnagg.adaptivity.loop", "dfnagg.pipeline.run"],
}


class _Importer:
    """A finder and loader for `sys.meta_path`, which makes a former module from the names of its successors."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in MOVES:
            return None
        is_package = any(other.startswith(f"{name}.") for other in MOVES)
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python, which makes an empty one."""

    def exec_module(self, module: ModuleType) -> None:
        for successor in MOVES[module.__name__]:
            names = vars(import_module(successor))
            vars(module).update({name: value for name, value in names.items() if not name.startswith("_")})


def install() -> None:
    """Put the importer first, since an upgrade may leave the folder of a former package behind."""
    sys.meta_path.insert(0, _Importer())
