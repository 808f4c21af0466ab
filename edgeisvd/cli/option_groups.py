"""Shows a command's many options under a few headings."""

from collections.abc import Mapping
from typing import Any

import click


class GroupedCommand(click.Command):
    """`groups` gives each heading's options, in order. One with none gets all the others."""

    def __init__(self, *args: Any, groups: Mapping[str, str], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._groups = {heading: options.split() for heading, options in groups.items()}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {
            max(option.opts, key=len): record
            for option in self.get_params(ctx)
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx))
        }
        listed = {name for names in self._groups.values() for name in names}
        others = [name for name in records if name not in listed]
        for heading, names in self._groups.items():
            with formatter.section(heading):
                formatter.write_dl([records[name] for name in names or others])
