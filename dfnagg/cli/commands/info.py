"""`dfnagg info`: summarises a network or a stage file."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import click

from dfnagg.cli.file_parameters import (
    InputFile,
)
from dfnagg.cli.network_options import geometry_options, network_options
from dfnagg.cli.option_tools import pop_fields
from dfnagg.cli.report_options import Report
from dfnagg.cli.subcommand import Subcommand
from dfnagg.errors import printable
from dfnagg.options import Reading

# Widths in characters.
_LABEL_WIDTH = 14
_LONGEST_BAR = 40
_LONGEST_STEP = 200


@click.command("info", cls=Subcommand, short_help="Summarise a network or a stage file.")
@click.argument("file", type=InputFile(), default="-")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@geometry_options
@network_options
@click.option("-q", "--quiet", is_flag=True, help="Print only the summary, warnings and errors.")
def command(file: str, as_json: bool, quiet: bool, **arguments: Any) -> None:
    """Summarise a network or a stage file.

    Prints the counts of fractures, traces and clusters, the axes that a cluster spans, and the properties. For a mesh
    it adds the stages and options that made it, its arrays, and a histogram of cell quality.
    """
    from dfnagg.cli.console import console
    from dfnagg.io.exports.json_report import to_json
    from dfnagg.io.files import atomic_output, display_name, naming
    from dfnagg.io.meshes import read_any
    from dfnagg.viewing.summary import summarise

    with console(quiet):
        subject = read_any(file, verify=False, **pop_fields(Reading, arguments))
        with naming(file):
            summary = summarise(subject, **arguments)
    text = to_json(summary) if as_json else _as_text(display_name(file), summary)
    with atomic_output("-") as stream:
        stream.write(text.encode(errors="replace"))


def _as_text(name: str, summary: Report) -> str:
    rows = list(_network_rows(summary))
    histogram: Iterable[str] = ()
    if "cells" in summary:
        rows += _mesh_rows(summary)
        histogram = _histogram_lines(**summary["quality"]["histogram"])
    table = [f"  {label:<{_LABEL_WIDTH}}{printable(text)}" for label, text in rows]
    return "".join(f"{line}\n" for line in [printable(name), *table, *histogram])


def _network_rows(summary: Report) -> Iterator[tuple[str, str]]:
    """The label and the text of each row that both a network and a mesh have."""
    outside_count = summary["fractures_outside_box"]
    shard = " (shard {}/{})".format(*summary["shard"]) if summary.get("shard") else ""
    outside = f", and {outside_count:,} outside the box" if outside_count else ""
    intensity = f" (P32 {summary['p32']:.4g})" if summary["p32"] else ""
    clusters = summary["clusters"]

    yield "stage", summary["stage"] + shard
    yield "fractures", f"{summary['fractures']:,}{outside}"
    yield "area", f"{summary['area']:.7g}{intensity}"
    yield "traces", f"{summary['traces']:,}, of total length {summary['trace_length']:.7g}"
    yield "box", " ".join(f"{value:.10g}" for value in summary["box"])
    yield "tolerance", f"{summary['tolerance']:.3g}"
    yield "clusters", "{count:,} (fractures in the largest: {largest:,}; isolated: {isolated:,})".format(**clusters)
    if "spanning" in clusters:
        yield "spanning", ", ".join(clusters["spanning"]) or "no cluster joins opposite faces of the box"
    yield from _under_one_label("properties", _range_texts(summary["properties"]))


def _mesh_rows(summary: Report) -> Iterator[tuple[str, str]]:
    sizes = "{min} to {max} vertices (mean {mean:.2f})".format(**summary["cell_vertices"])
    quality = summary["quality"]

    yield "cells", f"{summary['cells']:,}, with {sizes}"
    yield "vertices", f"{summary['vertices']:,}"
    yield "conforming", "yes" if summary["conforming"] else "no"
    yield from _under_one_label("made by", map(_step_text, summary["history"]))
    yield from _under_one_label("cell arrays", _range_texts(summary["cell_arrays"]))
    yield from _under_one_label("point arrays", _range_texts(summary["point_arrays"]))
    yield "quality", "" if quality["min"] is None else "min {min:.3f}, mean {mean:.3f}".format(**quality)


def _histogram_lines(edges: Sequence[float], counts: Sequence[int]) -> Iterator[str]:
    """A line for each bin. Bars are rounded up, so that even one cell shows."""
    largest = max(*counts, 1)
    count_width = len(f"{largest:,}")
    for low, high, count in zip(edges[:-1], edges[1:], counts, strict=True):
        bar = "#" * math.ceil(_LONGEST_BAR * count / largest)
        yield f"    {low:.1f} - {high:.1f}   {count:>{count_width},}  {bar}".rstrip()


def _under_one_label(label: str, texts: Iterable[str]) -> Iterator[tuple[str, str]]:
    for position, text in enumerate(texts):
        yield label if position == 0 else "", text


def _range_texts(ranges: Mapping[str, Mapping[str, float | None]]) -> Iterator[str]:
    for name, span in ranges.items():
        yield f"{name}: no finite value" if span["min"] is None else f"{name}: {span['min']:.6g} to {span['max']:.6g}"


def _step_text(step: Mapping[str, Any]) -> str:
    """One stage of a mesh's history, with its options."""
    settings = (f"{key}={value}" for key, value in step.items() if key != "stage" and value is not None)
    text = " ".join([step["stage"], *settings])
    return text if len(text) <= _LONGEST_STEP else text[: _LONGEST_STEP - 3] + "..."
