"""The chain whose state is a row of counters."""

from lossnet._methods.markov.chain import Chain as CountedChain

__all__ = ["CountedChain"]
