"""Random networks have the statistics that were asked for, as measured on their polygons."""

import json
import tomllib

import numpy as np
import pytest
from scipy import stats
from support import ROOT, cli, cli_report

from dfnagg.errors import InputError
from dfnagg.generation.sampling import generate
from dfnagg.io.networks import read_network
from dfnagg.network.measures import outline_areas
from dfnagg.viewing.summary import summarise

#: So large a box that no fracture of the tests is clipped.
WIDE = 1e7
#: The seeds are fixed, so this only has to tell a right distribution from a wrong one.
LEVEL = 1e-3


def sample(**family):
    """4,000 unclipped fractures as an array (fracture, vertex, axis), their centres, and their network."""
    family = {"count": 4000, "size": 1.0, **family}
    network = generate({"box": [0, 0, 0, WIDE, 2 * WIDE, 3 * WIDE], "family": [family]}, seed=5)
    outlines = network.vertices.reshape(4000, -1, 3)
    return outlines - outlines.mean(axis=1, keepdims=True), outlines.mean(axis=1), network


def normals(outlines):
    crossed = np.cross(outlines[:, 0], outlines[:, 1])
    return crossed / np.linalg.norm(crossed, axis=1, keepdims=True)


def follows(values, distribution):
    return stats.kstest(values, distribution.cdf).pvalue > LEVEL


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        ({"distribution": "power-law", "exponent": 2.6, "min": 2, "max": 6}, stats.truncpareto(2.6, 3, scale=2)),
        ({"distribution": "power-law", "exponent": 3, "min": 2}, stats.pareto(3, scale=2)),
        ({"distribution": "log-normal", "median": 3, "sigma": 0.5}, stats.lognorm(0.5, scale=3)),
        ({"distribution": "exponential", "mean": 2}, stats.expon(scale=2)),
        ({"distribution": "exponential", "mean": 2, "min": 1, "max": 4}, stats.truncexpon(1.5, loc=1, scale=2)),
    ],
)
def test_sizes(size, expected):
    radii = np.linalg.norm(sample(size=size)[0][:, 0], axis=1)
    assert follows(radii, expected)
    assert not follows(1.1 * radii, expected)


@pytest.mark.parametrize(("low", "high"), [(-1, 0.5), (9, 12)])
def test_a_cut_log_normal_even_far_in_its_tail(low, high):
    size = {"distribution": "log-normal", "median": 1, "sigma": 0.1, "min": np.exp(low / 10), "max": np.exp(high / 10)}
    assert follows(10 * np.log(np.linalg.norm(sample(size=size)[0][:, 0], axis=1)), stats.truncnorm(low, high))


def test_centres_normals_and_long_axes_are_uniform():
    outlines, centres, _ = sample(shape="ellipse", aspect=3)
    for axis in range(3):
        assert follows(centres[:, axis], stats.uniform(0, (axis + 1) * WIDE))
        # By Archimedes' theorem, each coordinate of a uniform direction is uniform.
        assert follows(normals(outlines)[:, axis], stats.uniform(-1, 2))
        assert follows(outlines[:, 0, axis], stats.uniform(-1, 2))


@pytest.mark.parametrize("kappa", [0.5, 20, 2000])
def test_fisher_orientation(kappa):
    pole = np.array([2, -1, 2]) / 3
    ours = normals(sample(orientation={"distribution": "fisher", "pole": [2, -1, 2], "kappa": kappa})[0])
    theirs = stats.vonmises_fisher(pole, kappa).rvs(20000, random_state=0)
    for direction in (pole, [1, 2, 0], [0, 2, 1]):
        assert stats.ks_2samp(ours @ direction, theirs @ direction).pvalue > LEVEL


def test_a_rectangle_along_the_strike_of_a_plane_that_dips_east():
    orientation = {"distribution": "constant", "dip": 30, "dip_direction": 90}
    outlines = sample(shape="rectangle", size=3, aspect=2, rake=0, orientation=orientation)[0]
    assert np.allclose(outlines[..., 2], -np.tan(np.pi / 6) * outlines[..., 0], atol=1e-7)
    assert np.allclose(np.ptp(outlines, axis=1), [3 * np.cos(np.pi / 6), 6, 1.5])


def test_an_ellipse_has_its_vertices_and_area():
    network = sample(shape="ellipse", size=3, aspect=2, vertices=12)[2]
    assert np.allclose(outline_areas(network.vertices, network.offsets), 6 * np.sin(np.pi / 6) * 3 * 1.5)


def test_transmissivities():
    assert (sample(transmissivity=2e-6)[2].properties["transmissivity"] == 2e-6).all()
    network = sample(transmissivity={"distribution": "log-normal", "median": 1e-6, "sigma": 2})[2]
    assert follows(network.properties["transmissivity"], stats.lognorm(2, scale=1e-6))
    law = {"distribution": "correlated", "factor": 1e-8, "exponent": 1.5, "sigma": 0.3}
    outlines, _, network = sample(size={"distribution": "log-normal", "median": 2, "sigma": 1}, transmissivity=law)
    radii = np.linalg.norm(outlines[:, 0], axis=1)
    noise = network.properties["transmissivity"] / radii**1.5
    assert follows(noise, stats.lognorm(0.3, scale=1e-8))
    assert stats.spearmanr(noise, radii).pvalue > LEVEL


def test_counts_and_p32_are_of_what_lies_in_the_box():
    families = [{"p32": 2.0, "size": 1.5}, {"count": 70, "size": 1.0}]
    network = generate({"box": [1, 2, 3, 11, 12, 8], "margin": 3, "family": families})
    areas, family = outline_areas(network.vertices, network.offsets), network.properties["family"]
    assert abs(areas[family == 1].sum() - 2.0 * 500) <= np.pi * 1.5**2 / 2
    assert (family == 2).sum() == 70
    assert np.allclose([network.vertices.min(axis=0), network.vertices.max(axis=0)], network.box)


def test_the_seed_decides_and_families_are_independent():
    def made(count, seed):
        families = [{"count": count, "size": 1}, {"count": 9, "size": 2}]
        network = generate({"box": [0, 0, 0, 9, 9, 9], "seed": 4, "family": families}, seed)
        return network.outline(0).tolist(), network.outline(count).tolist()

    assert made(5, None) == made(5, 4) == made(600, 4) != made(5, 3)


def test_connect_keeps_exactly_the_joining_cluster():
    from dfnagg.network.build import build_layout

    config = {"box": [0, 0, 0, 10, 10, 10], "family": [{"count": 90, "size": 1.6}]}
    config["family"][0]["transmissivity"] = {"distribution": "log-normal", "median": 1, "sigma": 1}
    everything, kept = generate(config), generate({**config, "connect": ["ymin", "zmax"]})
    clusters = build_layout(everything).layout.clusters
    low, high = (
        {clusters[i] for i in range(90) if (everything.outline(i)[:, axis] == level).any()}
        for axis, level in ((1, 0), (2, 10))
    )
    expected = np.flatnonzero(np.isin(clusters, list(low & high)))
    assert 1 < len(expected) < 90
    assert np.array_equal(kept.properties["transmissivity"], everything.properties["transmissivity"][expected])
    assert np.array_equal(kept.vertices, np.vstack([everything.outline(i) for i in expected]))


@pytest.mark.parametrize(
    ("top", "family", "message"),
    [
        ({"marjin": 1}, {}, "unknown key 'marjin'; did you mean 'margin'"),
        ({"box": [0, 1, 0, 1, 0, 1]}, {}, "X0 < X1"),
        ({"seed": -1}, {}, "`seed` must be at least 0"),
        ({"connect": ["xmin", "xmin"]}, {}, "`connect` must be"),
        ({"connect": "x"}, {"size": 0.01}, "no cluster of the 5 fractures joins xmin to xmax"),
        ({"margin": 1e6}, {}, "reach into the box"),
        ({}, {"p32": 1}, "family 1: give either `count` or `p32`"),
        ({}, {"count": 2.5}, "whole number"),
        ({}, {"count": True}, "must be a number"),
        ({}, {"count": 10**12}, "limit of 1,000,000"),
        ({}, {"count": None, "p32": 1e9}, "limit of 1,000,000"),
        ({}, {"size": float("nan")}, "family 1, size: `value` must be a number"),
        ({}, {"size": 0}, "must be positive"),
        ({}, {"shape": "disc"}, "did you mean 'disk'"),
        ({}, {"aspect": 2}, "a disk has no `aspect`"),
        ({}, {"size": None}, "family 1: the key 'size' is missing"),
        ({"family": [3]}, {}, r"family must be tables, each headed \[\[family\]\]"),
        ({}, {"polygon": "equal area"}, "did you mean 'equal-area'"),
        ({}, {"shape": "rectangle", "polygon": "inscribed"}, "a rectangle has no `polygon`"),
        ({}, {"rake": 10, "rake_down": 10}, "only one of `rake_up`, `rake_down` and `rake`"),
        ({}, {"size": {"distribution": "lognormal"}}, "did you mean 'log-normal'"),
        ({}, {"size": {"distribution": "power-law", "exponent": 2, "min": 3, "max": 1}}, "less than `max`"),
        ({}, {"size": {"distribution": "power-law", "exponent": 1e-3, "min": 1}}, "give `size` a `max`"),
        ({}, {"orientation": {"distribution": "fisher", "pole": [0, 0, 0], "kappa": 1}}, "must not be zero"),
        ({}, {"transmissivity": {"distribution": "log-normal", "median": 1, "sigma": 1e4}}, "check its `sigma`"),
    ],
)
def test_bad_configurations(top, family, message):
    family = {key: value for key, value in {"count": 5, "size": 0.1, **family}.items() if value is not None}
    with pytest.raises(InputError, match=message):
        generate({"box": [0, 0, 0, 9, 9, 9], "family": [family], **top})


@pytest.mark.parametrize(("config", "data"), [("demo_network", "demo"), ("network2_standin", "network2_standin")])
def test_the_bundled_networks_come_from_their_configurations(config, data):
    made = generate(tomllib.loads((ROOT / f"configs/{config}.toml").read_text()))
    assert np.allclose(made.vertices, read_network(ROOT / f"data/{data}.dat").vertices, rtol=1e-10, atol=1e-10)


def test_the_stand_in_has_network_2s_figures():
    summary = summarise(read_network(ROOT / "data/network2_standin.dat"))
    assert (summary["fractures"], summary["traces"], summary["clusters"]["count"]) == (86, 159, 1)
    assert summary["box"] == [0, -400, -350, 1000, 1400, 1200] and "x" in summary["clusters"]["spanning"]


def test_the_command(tmp_path):
    config = ROOT / "configs/three_families.toml"
    report = cli_report(tmp_path, "generate", config, "--seed", 2, "-o", tmp_path / "rock.fab")
    piped = cli("generate", "--seed", 2, input=config.read_text().encode("utf-16")).stdout
    summary = json.loads(cli("info", "--json", input=piped).stdout)
    assert (summary["fractures"], summary["p32"]) == (report["fractures"], pytest.approx(report["p32"]))
    assert (
        summary["properties"]["transmissivity"]["max"]
        == read_network(tmp_path / "rock.fab").properties["transmissivity"].max()
    )
    failed = cli("generate", "-o", tmp_path / "rock.fab", input=b"box = [0,0,0,1,1,1]\nmargin = 1,5\n", status=2)
    assert "line 2" in failed.stderr and "decimals with a point" in failed.stderr
    assert len(read_network(tmp_path / "rock.fab")) == report["fractures"]
    assert ".csv" in cli("generate", config, "-o", tmp_path / "rock.xyz", status=2).stderr
