"""The method `markov`: the exact steady state of an exponential model without product form."""

from lossnet._methods.markov.job import prepare

__all__ = ["prepare"]
