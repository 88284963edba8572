"""Parameters by themselves: their names, their checks against a problem, and the effect of their values."""

import numpy as np
import pytest
from flows import ALONG_X, conformed
from shapes import STEP

from dfnagg import Boundary, Fracture, InputError, Problem, Water
from dfnagg.flow.model.data import Forcing
from dfnagg.flow.model.model import assemble_model
from dfnagg.flow.parameters import Parameter, ParameterSet, ParameterWording, parse_parameter
from dfnagg.options import Method

WORDING = ParameterWording(noun="knob", user="a trial", other_names=("title",))


@pytest.fixture(scope="module")
def step():
    """Three fractures in series, with the ids 1, 2 and 3."""
    return conformed(STEP, size=0.5)


def prepare(mesh, names, problem):
    parameters = ParameterSet(names, problem, mesh.layout, WORDING)
    return parameters, assemble_model(mesh, parameters.problem, Method())


@pytest.mark.parametrize(
    "name, kind, target",
    [
        ("factor", "factor", None),
        ("factor.family.NE", "factor", "family.NE"),
        (" Aperture . 10 - 250", "aperture", "10-250"),
        ("transmissivity.7", "transmissivity", 7),
        ("7", "transmissivity", 7),
        ("head.x+y=1.5", "head", "x+y=1.5"),
        ("RATE.Pump", "rate", "Pump"),
    ],
)
def test_names(name, kind, target):
    assert parse_parameter(name) == Parameter(kind, target)


@pytest.mark.parametrize(
    "names, message",
    [
        (["titel"], "^knob 'titel': unknown quantity; did you mean 'title'"),
        (["head"], "name a boundary or a well, as in head.xmin"),
        (["factor.some"], "names no fractures"),
        (["factor.9"], "no fracture 9"),
        (["factor.family.NE"], "carried no families"),
        (["head.xmn"], "no such boundary or well; did you mean 'xmin'"),
        (["flux.xmin"], "xmin has no flux in the problem, and a trial changes only values"),
        (["head.xmin", "head.XMIN"], "^knob 'head.XMIN' sets what an earlier knob sets"),
    ],
)
def test_what_does_not_fit_is_refused_in_the_callers_words(step, names, message):
    with pytest.raises(InputError, match=message):
        ParameterSet(names, Problem(boundaries=ALONG_X), step.layout, WORDING)


@pytest.mark.parametrize(
    "values, factors",
    [
        ({}, [1, 1, 1]),
        ({"transmissivity": 8}, [4, 4, 1]),
        ({"transmissivity": [2, 4, 6]}, [1, 2, 1]),
        ({"2": 20, "transmissivity.1-3": 10, "transmissivity": 8}, [5, 10, 2]),
        ({"factor.2-3": 3, "factor": 2, "2": 4}, [2, 12, 6]),
        ({"aperture.1": 0.1}, [Water().cubic_factor * 0.1**3 / 2, 1, 1]),
    ],
)
def test_narrow_sets_override_wide_ones_and_factors_multiply(step, values, factors):
    parameters, model = prepare(step, values, Problem(2.0, boundaries=ALONG_X, fractures={3: Fracture(5)}))
    assert parameters.transmissivity_factors(values, model) == pytest.approx(factors)


def test_a_place_finds_its_named_boundary_or_adds_one(step):
    problem = Problem(boundaries=[Boundary("xmin", head=1, name="inlet")])
    parameters, model = prepare(step, ["head.xmin", "head.xmax", "flux.ymin"], problem)
    assert parameters.by_name["head.xmin"] == Parameter("head", "inlet")
    assert [boundary.label for boundary in parameters.problem.boundaries] == ["inlet", "xmax", "ymin"]

    heads = parameters.data({"head.xmax": -4}, Forcing(model)).heads
    assert np.unique(heads[model.clusters.is_fixed]) == pytest.approx([-4, 1])
    with pytest.raises(InputError, match=r"knob head\.xmax is empty, and the problem has no value for it"):
        parameters.data({"head.xmin": 3}, Forcing(model))
