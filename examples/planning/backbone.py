"""What capacity does each link of a backbone need for 1% blocking on every route?

The network is germany50, from the extra [topologies], or an SNDlib, GraphML or GML file.
"""

import argparse

from command_line import run

import lossnet as ln


def main(network, traffic):
    model = ln.load_network(network, traffic, headroom=1.1) if network else ln.example("germany50")
    found = ln.dimension(model, "1%", seed=1)
    print(found)

    flat = ln.max_load(model, "1%", method="fixed-point").factor
    print(f"\nWith 10% headroom on every link, about {flat:.0%} of the traffic meets the target.")
    links = found.to_frame()
    more = links["capacity"] - links["before"]
    print(
        f"Decision: install {found.cost:,} units in place of {links['before'].sum():,}: "
        f"more on {(more > 0).sum()} links, and fewer on {(more < 0).sum()}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", nargs="?", help="a network file; without one, germany50")
    parser.add_argument("--traffic", help="a matrix of erlangs, if the file has no demands")
    run(main, parser)
