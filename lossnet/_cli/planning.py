"""The planning commands."""

import click

COMMANDS: list[click.Command] = []
