"""`lossnet report`, `template` and `convert`."""

import click

COMMANDS: list[click.Command] = []
