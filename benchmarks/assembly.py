"""Assembly on one core against PolyDiM, in microseconds a cell.

Ours is the whole assembly from a mesh's bare arrays: geometry, edges, numbering, boundaries, local matrices,
condensation and the sparse matrix. PolyDiM's is its geometry and its local matrices alone, through its Python bindings;
it is also timed up to its projectors only, which is one call a cell.
"""

import json
import statistics
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measure import ALONG_X
from dfnagg.agglomeration.stage import agglomerate
from dfnagg.flow.model.balancing import system_of
from dfnagg.flow.model.data import Forcing
from dfnagg.flow.model.model import assemble_model
from dfnagg.meshing.stage import mesh_network
from dfnagg.network.network import Network
from dfnagg.options import Method
from dfnagg.vem.space import Space

ORDERS = (1, 2, 3)
# PolyDiM's geometric tolerances.
LENGTH_TOLERANCE = 1e-12
AREA_TOLERANCE = 1e-14


def assemble(mesh, order):
    """Our sparse matrix and right-hand side."""
    bare = replace(mesh)  # a copy without the cached geometry and edges
    model = assemble_model(bare, ALONG_X, Method(order))
    return model.stiffness.condensed().gather(system_of(model).shared), Forcing(model).at()


class Peer:
    """The same cells in PolyDiM."""

    def __init__(self, mesh):
        from pypolydim import gedim, polydim

        self.gedim = gedim
        self.polydim = polydim
        self.cells = mesh.cells
        points = np.zeros((3, len(mesh.points)))
        points[:2, mesh.connectivity] = mesh.xy.T
        sides = np.stack([mesh.connectivity, mesh.edges.of_corner]).astype(np.int32)
        self.storage = gedim.MeshMatrices()
        self.mesh = gedim.MeshMatricesDAO(self.storage)
        polygons = np.split(sides, mesh.offsets[1:-1], axis=1)
        gedim.MeshUtilities().fill_mesh2_d(points, mesh.edges.points.T.astype(np.int32), polygons, self.mesh)

    def matrices(self, order, projectors_only=False):
        """The stiffness matrix of each cell, or none if only the projectors are to be computed."""
        tools = self.polydim.pde_tools.local_space_pcc_2_d
        vem = self.polydim.vem.pcc
        settings = self.gedim.GeometryUtilitiesConfig()
        settings.tolerance1_d = LENGTH_TOLERANCE
        settings.tolerance2_d = AREA_TOLERANCE
        reference = tools.create_reference_element(tools.MethodTypes.vem_pcc, order)
        geometry = self.gedim.MeshUtilities().fill_mesh2_d_geometric_data(
            self.gedim.GeometryUtilities(settings),
            self.mesh,
            [self.gedim.GeometryUtilities.PolygonTypes.generic_concave] * self.cells,
            tools.mesh_geometric_data_configiguration(reference),
        )
        equation = self.polydim.pde_tools.equations.EllipticEquation()
        matrices = []
        for cell in range(self.cells):
            local = tools.create_local_space(LENGTH_TOLERANCE, AREA_TOLERANCE, geometry, cell, reference)
            if projectors_only:
                continue
            gradients = tools.basis_functions_derivative_values(reference, local, vem.ProjectionTypes.pi0km1_der)
            weights = tools.internal_quadrature(reference, local).weights
            consistency = equation.compute_cell_diffusion_matrix(np.ones(len(weights)), gradients, weights)
            matrices.append(consistency + tools.stabilization_matrix(reference, local, vem.ProjectionTypes.pi_nabla))
        return matrices


def disagreement(mesh, order, theirs):
    """The largest relative difference between the spectra of our local matrices, in the paper's basis, and theirs."""
    space = Space(mesh, order, "monomial")
    worst = 0.0
    for block in map(space.elements, space.blocks()):
        count = len(block.cells)
        ours = np.linalg.eigvalsh(block.stiffness(np.tile(np.eye(2), (count, 1, 1)), np.ones(count), "paper"))
        peer = np.linalg.eigvalsh([theirs[cell] for cell in block.cells])
        worst = max(worst, float((np.abs(ours - peer) / ours[:, -1:]).max()))
    return worst


def seconds(work, *arguments):
    """The processor time of one call."""
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def run(data: Path, repeats: int) -> dict:
    """The times at each order. No `data` is needed: the mesh is a square, agglomerated with lambda 1."""
    square = Network.from_polygons([[(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]])
    mesh = agglomerate(mesh_network(square, triangles=40_000), lambda_=1)
    try:
        peer = Peer(mesh)
    except ImportError:
        peer = None
    figures = {"cells": mesh.cells, "vertices_per_cell": len(mesh.connectivity) / mesh.cells, "orders": []}
    with threadpool_limits(1):
        for order in ORDERS:
            assemble(mesh, order)  # loads the kernels
            tasks = {"dfnagg_us": (assemble, mesh, order)}
            if peer is not None:
                tasks |= {"polydim_us": (peer.matrices, order), "polydim_projectors_us": (peer.matrices, order, True)}
            runs = [{name: seconds(*task) for name, task in tasks.items()} for _ in range(repeats)]
            row = {name: 1e6 * statistics.median(times[name] for times in runs) / mesh.cells for name in tasks}
            if peer is not None:
                row["speedup"] = row["polydim_us"] / row["dfnagg_us"]
                row["disagreement"] = disagreement(mesh, order, peer.matrices(order))
            figures["orders"].append({"order": order, **row})
    return figures


if __name__ == "__main__":
    print(json.dumps(run(Path(sys.argv[-1]), repeats=5), indent=2))
