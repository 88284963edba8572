"""The options of a solve, which `solve`, `run`, `upscale` and `sweep` share, and the problem that they describe."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from dfnagg.cli.file_parameters import InputFile, ValueOrFile
from dfnagg.cli.option_tools import options
from dfnagg.cli.solve_outputs import solve_output_options
from dfnagg.errors import InputError, about
from dfnagg.options import BASES, DEFAULT_ORDER, MAX_ORDER, SOLVERS, STABILIZATIONS, Extras

if TYPE_CHECKING:
    from dfnagg.flow.problem import Boundary, Problem

#: The fields of `Method`.
method_options = options(
    click.option(
        "-k", "--order", type=click.IntRange(1, MAX_ORDER), metavar="K",
        help=f"Element order [default: {DEFAULT_ORDER}].",
    ),
    click.option(
        "--basis", type=click.Choice(BASES), default=BASES[0], show_default=True,
        help="Polynomials orthonormalised on each cell, or the paper's scaled monomials.",
    ),
    click.option(
        "--stabilization", type=click.Choice(STABILIZATIONS), default=STABILIZATIONS[0], show_default=True,
        help="The paper's equal weights, the matrix diagonal's, or those for cells that follow an anisotropy.",
    ),
    click.option(
        "--solver", type=click.Choice(SOLVERS), default=SOLVERS[0], show_default=True,
        help="Linear solver; auto is direct, and turns iterative (amg) on very large systems. petsc spans ranks.",
    ),
)  # fmt: skip

#: The arguments of `make_problem` but for the boundary conditions.
property_options = options(
    click.option(
        "--problem", type=InputFile(), metavar="FILE.toml", help="Problem file. The options below override it."
    ),
    click.option(
        "--transmissivity", type=ValueOrFile(), metavar="VALUE|FILE",
        help="In m^2/s: a number, a formula in x, y, z, or a file with a value for each fracture "
        "[default: the network's own, else 1].",
    ),
    click.option(
        "--aperture", type=ValueOrFile(), metavar="VALUE|FILE",
        help="In m, likewise; the cubic law gives the transmissivity.",
    ),
    click.option(
        "--permeability", type=ValueOrFile(), metavar="VALUE|FILE",
        help="In m^2: a number or a file. With the aperture b it gives T = k b rho g / mu, in place of the cubic law.",
    ),
)  # fmt: skip

#: The arguments of `make_problem`.
problem_options = options(
    property_options,
    click.option(
        "--head", "heads", multiple=True, metavar="WHERE=VALUE",
        help="Head on xmin ... zmax, box, all, a plane such as 'x+y=1', or a part such as 'xmin and z>=6'; "
        "WHERE@ID is one fracture, or a set such as 10-250 or family.2. Repeatable.",
    ),
    click.option(
        "--flux", "fluxes", multiple=True, metavar="WHERE=VALUE",
        help="Inflow per length of fracture edge, in m^2/s. Repeatable.",
    ),
    click.option(
        "--rate", "rates", multiple=True, metavar="WHERE=VALUE",
        help="Inflow in total, in m^3/s, at one unknown head. Repeatable.",
    ),
)  # fmt: skip

all_fractures_option = click.option(
    "--all-fractures", is_flag=True,
    help="With --rtol: solve for a flow in every fracture of a large network, and not only in its backbone.",
)  # fmt: skip

bounds_option = click.option(
    "--bounds/--no-bounds", default=Extras.bounds, show_default=True,
    help="Find intervals that hold the true values of steady flow.",
)  # fmt: skip

#: The arguments of `make_problem`, and the fields of `Method`, `Extras` and `SolveOutputs`.
solve_options = options(
    problem_options,
    method_options,
    bounds_option,
    click.option("--diagnostics", is_flag=True, help="Also report the condition number and the projectors' errors."),
    click.option(
        "--tables/--no-tables", default=Extras.tables, show_default=True,
        help="Give --report a row for each fracture and each trace.",
    ),
    solve_output_options,
)  # fmt: skip


def make_problem(
    problem: str | None = None,
    transmissivity: str | None = None,
    aperture: str | None = None,
    heads: Sequence[str] = (),
    fluxes: Sequence[str] = (),
    permeability: str | None = None,
    rates: Sequence[str] = (),
) -> "Problem":
    """The problem in the file `problem`, if any, with the other options in place of what the file says."""
    from dfnagg.flow.problem import Problem
    from dfnagg.io.problems.problem_file import read_problem

    properties = _property_overrides(transmissivity, aperture, permeability)
    base = Problem() if problem is None else read_problem(problem)
    conditions = {"head": heads, "flux": fluxes, "rate": rates}
    boundaries = _override_boundaries(base.boundaries, _parse_boundaries(conditions))
    return replace(base, **properties, boundaries=boundaries)


def _property_overrides(transmissivity: str | None, aperture: str | None, permeability: str | None) -> dict[str, Any]:
    """The fields of `Problem` that the options set. Fields of the file that would contradict them are set to None."""
    from dfnagg.flow.problem.values import PERMEABILITY, check_property
    from dfnagg.io.problems.problem_file import value_or_file

    texts = {"transmissivity": transmissivity, "aperture": aperture, "permeability": permeability}
    given = {name: check_property(value_or_file(text, name), name) for name, text in texts.items() if text is not None}
    if not given:
        return {}
    if transmissivity is None:
        return {"transmissivity": None, **given}
    others = [name for name in given if name != "transmissivity"]
    if others and transmissivity != PERMEABILITY:
        raise InputError(f"give either --transmissivity or --{others[0]}, not both")
    return {"aperture": None, "permeability": None, **given}


def _parse_boundaries(conditions: Mapping[str, Sequence[str]]) -> list["Boundary"]:
    """The boundaries from the texts given to --head, --flux and --rate. No place may have two."""
    boundaries = [_parse_boundary(kind, text) for kind, texts in conditions.items() for text in texts]
    places = [_place_of(boundary) for boundary in boundaries]
    for boundary in boundaries:
        if places.count(_place_of(boundary)) > 1:
            raise InputError(f"{boundary.label} is given more than one head, flux or rate")
    return boundaries


def _parse_boundary(kind: str, text: str) -> "Boundary":
    """The boundary of WHERE=VALUE or WHERE@IDS=VALUE. WHERE may have equals signs of its own."""
    from dfnagg.flow.problem import Boundary

    place, _, value = text.rpartition("=")
    where, at_sign, ids = place.partition("@")
    with about(f"--{kind} {text[:60]}"):
        if not place or place.endswith(("<", ">")) or not value.strip():
            raise InputError("write it as WHERE=VALUE, such as xmin=1")
        if at_sign and not ids.strip():
            raise InputError("@ must be followed by fracture ids, as in xmin@2=1")
        condition: dict[str, Any] = {kind: value}
        return Boundary(where or "all", fracture=ids.split(",") if at_sign else None, **condition)


def _override_boundaries(from_file: Sequence["Boundary"], from_options: Sequence["Boundary"]) -> list["Boundary"]:
    """The boundaries of both. An option replaces the file's boundary at the same place, and takes over its name."""
    overridden = [_place_of(boundary) for boundary in from_options]
    kept = []
    for boundary in from_file:
        if _place_of(boundary) not in overridden:
            kept.append(boundary)
        elif boundary.conductance is not None:
            logging.getLogger("dfnagg").warning(f"an option replaces boundary {boundary.label}, conductance and all")
    names = {_place_of(boundary): boundary.name for boundary in from_file}
    return kept + [replace(boundary, name=names.get(_place_of(boundary))) for boundary in from_options]


def _place_of(boundary: "Boundary") -> tuple[object, object]:
    return boundary.where, boundary.ids
