"""The click class of every subcommand."""

from typing import Any

import click

from dfnagg.cli.file_parameters import checked_ledger
from dfnagg.errors import InputError
from dfnagg.io.file_ledger import FileClash, activated


class Subcommand(click.Command):
    """A command that checks its files before it runs, and whose help lists its options by `section`."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with activated(checked_ledger(ctx)):
                return super().invoke(ctx)
        except FileClash as clash:
            raise InputError(str(clash)) from None

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for option in self.get_params(ctx):
            entry = option.get_help_record(ctx) if isinstance(option, click.Option) else None
            if entry is not None:
                title = getattr(option, "section", "Options")
                sections.setdefault(title, []).append(entry)
        for title, entries in sections.items():
            with formatter.section(title):
                formatter.write_dl(entries)
