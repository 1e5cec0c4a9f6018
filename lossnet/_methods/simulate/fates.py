"""What can become of each class's customers, and so which of its figures can differ from 0."""

from collections.abc import Sequence

import numpy as np

from lossnet._compiler.network import Network
from lossnet._methods.simulate.traffic import Traffic, burstiness
from lossnet_solvers.arrays import Floats
from lossnet_solvers.rules import ABANDONED, LOST, QUEUED


class Fates:
    """Arrays by class. With `calls` to the user's functions, any class can be refused."""

    def __init__(self, network: Network, traffic: Sequence[Traffic], calls: bool) -> None:
        streams = network.streams
        self.rates = np.array([item.rate for item in traffic])
        self.probes = np.array([item.probe for item in traffic])
        self.blockable = np.array([item.blockable or calls for item in traffic])
        entering = {name for s in streams if not s.stays for name in s.moves}
        staying = {name for s in streams if s.stays for name in s.moves}
        victims = {name for s in streams for name in s.preempts}
        lost, delayed, dropped = [], [], []
        for stream in streams:
            arrives = bool(stream.rate) or stream.name in entering or stream.name not in staying
            patient = network.waits and stream.patience != 0
            queues = network.queue_limit != 0 or stream.name in victims
            lost.append(arrives and network.may_lose(stream))
            delayed.append(stream.name in staying or (patient and queues))
            dropped.append(stream.name in victims and not patient)
        self.losable, self.delayable = self.blockable & lost, self.blockable & delayed
        self.droppable = np.array(dropped)
        self.lacks_room = (self.losable | self.delayable) & (self.rates > 0)
        relaxation = max(item.relaxation for item in traffic)
        self.cluster = (1 + self.rates * relaxation) * burstiness(network)
        """The most that one spell of congestion refuses: all who come in a relaxation time."""
        calling = [s.rate * (s.sources or 0) * (not network.waits) for s in streams]
        self.peak_rates = np.maximum(self.rates, calling)
        """Finite sources call fastest when they are all idle, as they are while being refused."""

    def troubled(self, counts: Floats) -> Floats:
        """How many were lost or, of a class that never is, had to wait."""
        return np.where(self.losable, lost_of(counts), counts[..., QUEUED])


def lost_of(counts: Floats) -> Floats:
    """Those who left without service."""
    return counts[..., LOST] + counts[..., ABANDONED]
