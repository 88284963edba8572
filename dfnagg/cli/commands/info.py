"""dfnagg info"""

from collections.abc import Iterator, Mapping
from typing import Any

import click

from dfnagg.cli.commands.mesh import geometry_options
from dfnagg.cli.common import Report
from dfnagg.cli.network_options import network_options, reading_options
from dfnagg.errors import printable

_BAR = 40


@click.command("info", short_help="Summarise a network or a stage file.")
@click.argument("file", default="-")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@geometry_options
@network_options
@click.option("-q", "--quiet", is_flag=True, help="Print only the summary, warnings and errors.")
def command(file: str, as_json: bool, quiet: bool, **options: Any) -> None:
    """Summarise a network or a stage file.

    Prints the counts of fractures, traces and clusters, the axes that a cluster spans, and the properties. For a mesh
    it adds the stages and options that made it, its arrays, and a histogram of cell quality.
    """
    from dfnagg.cli.console import console
    from dfnagg.io.files import atomic_output, display_name, naming, to_json
    from dfnagg.io.meshes import read_any
    from dfnagg.viewing.summary import summarise

    with console(quiet):
        subject = read_any(file, verify=False, **reading_options(options))
        with naming(file):
            summary = summarise(subject, **options)
    text = to_json(summary) if as_json else "".join(f"{line}\n" for line in _lines(display_name(file), summary))
    with atomic_output("-") as stream:
        stream.write(text.encode(errors="replace"))


def _lines(name: str, summary: Report) -> Iterator[str]:
    yield printable(name)
    yield from (f"  {label:<14}{printable(text)}" for label, text in _rows(summary))
    if "quality" in summary:
        edges, counts = summary["quality"]["histogram"].values()
        for low, high, count in zip(edges[:-1], edges[1:], counts, strict=True):
            bar = "#" * -(-_BAR * count // max(*counts, 1))
            yield f"    {low:.1f} - {high:.1f}   {count:>{len(f'{max(counts):,}')},}  {bar}".rstrip()


def _rows(summary: Report) -> Iterator[tuple[str, str]]:
    clusters, outside = summary["clusters"], summary["fractures_outside_box"]
    shard = " (shard {}/{})".format(*summary["shard"]) if summary.get("shard") else ""
    yield "stage", summary["stage"] + shard
    yield "fractures", f"{summary['fractures']:,}" + (f", and {outside:,} outside the box" if outside else "")
    yield "area", f"{summary['area']:.7g}" + (f" (P32 {summary['p32']:.4g})" if summary["p32"] else "")
    yield "traces", f"{summary['traces']:,}, of total length {summary['trace_length']:.7g}"
    yield "box", " ".join(f"{value:.10g}" for value in summary["box"])
    yield "tolerance", f"{summary['tolerance']:.3g}"
    yield "clusters", "{count:,} (fractures in the largest: {largest:,}; isolated: {isolated:,})".format(**clusters)
    if "spanning" in clusters:
        yield "spanning", ", ".join(clusters["spanning"]) or "no cluster joins opposite faces of the box"
    yield from _labelled("properties", _ranges(summary["properties"]))
    if "cells" in summary:
        yield (
            "cells",
            "{:,}, with {min} to {max} vertices (mean {mean:.2f})".format(summary["cells"], **summary["cell_vertices"]),
        )
        yield "vertices", f"{summary['vertices']:,}"
        yield "conforming", "yes" if summary["conforming"] else "no"
        yield from _labelled("made by", map(_step, summary["history"]))
        yield from _labelled("cell arrays", _ranges(summary["cell_arrays"]))
        yield from _labelled("point arrays", _ranges(summary["point_arrays"]))
        quality = summary["quality"]
        yield "quality", "" if quality["min"] is None else "min {min:.3f}, mean {mean:.3f}".format(**quality)


def _labelled(label: str, texts: Iterator[str]) -> Iterator[tuple[str, str]]:
    return (("" if position else label, text) for position, text in enumerate(texts))


def _ranges(arrays: Mapping[str, Mapping[str, float | None]]) -> Iterator[str]:
    for name, span in arrays.items():
        yield f"{name}: no finite value" if span["min"] is None else f"{name}: {span['min']:.6g} to {span['max']:.6g}"


def _step(step: Mapping[str, Any]) -> str:
    settings = (f"{key}={value}" for key, value in step.items() if key != "stage" and value is not None)
    text = " ".join([step["stage"], *settings])
    return text if len(text) <= 200 else text[:197] + "..."
