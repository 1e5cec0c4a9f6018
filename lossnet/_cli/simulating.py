"""`lossnet simulate` and `replay`."""

import click

COMMANDS: list[click.Command] = []
