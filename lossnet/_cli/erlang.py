"""`lossnet erlang`."""

import click

COMMANDS: list[click.Command] = []
