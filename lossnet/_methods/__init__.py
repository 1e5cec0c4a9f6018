"""The ways to answer a network. Each costs it as a `Job`, which gives an `Answer`."""
