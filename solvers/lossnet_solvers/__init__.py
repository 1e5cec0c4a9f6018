"""The numerical engines of lossnet, on arrays. Internal: use them through `lossnet`."""
