"""What the scripts share: they take a real trace, or else make one up."""

import argparse
import sys

import lossnet as ln


def trace_parser(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("trace", nargs="?", help="a CSV or xlsx file; without one, made-up data")
    parser.add_argument(
        "--column",
        dest="columns",
        action=_Columns,
        default={},
        metavar="NAME=COLUMN",
        help="the trace's own name for a column; may be repeated",
    )
    return parser


def run(main, parser):
    try:
        main(**vars(parser.parse_args()))
    except ln.LossnetError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


class _Columns(argparse.Action):
    def __call__(self, parser, namespace, text, option_string=None):
        name, _, column = text.partition("=")
        namespace.columns = {**namespace.columns, name: column}
