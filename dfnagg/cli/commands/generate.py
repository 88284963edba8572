"""`dfnagg generate`: makes a random network."""

import click

from dfnagg.cli.file_parameters import (
    InputFile,
    output_option,
)
from dfnagg.cli.network_options import max_fractures_option
from dfnagg.cli.report_options import Report, reporting
from dfnagg.cli.subcommand import Subcommand


@click.command("generate", cls=Subcommand)
@click.argument("config", type=InputFile(), default="-", metavar="[CONFIG.toml]")
@output_option()
@click.option("--seed", type=click.IntRange(min=0), metavar="S", help="Seed [default: the file's `seed`, or else 0].")
@max_fractures_option
@reporting
def command(config: str, output: str, seed: int | None, max_fractures: int, jobs: int | None) -> Report:
    """Make a seeded random network from a TOML file.

    The output's extension chooses its format: .dat (dfnWorks; also for standard output), .csv (PorePy), .txt
    (Politecnico), .fab (FracMan), .obj or .vtu. Each keeps the box and the transmissivities.

    \b
    A small CONFIG.toml:
      box = [0, 0, 0, 10, 10, 10]
      connect = "x"      # keep only what joins xmin to xmax
      [[family]]
      count = 60         # or p32 = 0.8
      size = { distribution = "power-law", exponent = 2.5, min = 2, max = 8 }
      orientation = { distribution = "fisher", pole = [0, 0, 1], kappa = 2 }
      transmissivity = { distribution = "log-normal", median = 1e-6, sigma = 1 }
    """
    from dfnagg.generation.sampling import generate, total_area
    from dfnagg.io.files import naming
    from dfnagg.io.networks import network_writer, write_network
    from dfnagg.io.text.toml import read_toml
    from dfnagg.runtime.timing import Stopwatch

    watch = Stopwatch()
    network_writer(output)  # refuses an unknown extension before any work
    settings = read_toml(config)
    with naming(config), watch.phase("generate"):
        network = generate(settings, seed, max_fractures=max_fractures)
    with watch.phase("write"):
        write_network(network, output)
    area = total_area(network)
    assert network.box is not None
    volume = (network.box[1] - network.box[0]).prod()
    return {
        "seed": settings.get("seed", 0) if seed is None else seed,
        "fractures": len(network),
        "area": area,
        "p32": area / volume,
        "seconds": watch.seconds(),
    }
