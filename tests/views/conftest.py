import pytest

import lossnet as ln
from tests.views.names import NAMES


@pytest.fixture(scope="session")
def named():
    """A model in which every name is one that some viewer would act on."""
    model = ln.Model(" ".join(NAMES[:2]))
    for position, name in enumerate(NAMES):
        model.add_station(name, 3 + position)
        model.add_class(name, load=2, needs=[name])
    return model


@pytest.fixture(scope="session")
def site():
    return ln.compare(ln.example("edge-site"))


@pytest.fixture(scope="session")
def mesh():
    """A network of 25 nodes and 300 classes."""
    import networkx as nx

    grid = nx.relabel_nodes(nx.grid_2d_graph(5, 5), lambda node: "Bad-{}{}".format(*node))
    demands = {(u, v): 0.5 for u in grid for v in grid if u < v}
    return ln.compare(ln.from_networkx(grid, demands, headroom=1.2), seed=1, rtol=0.2)
