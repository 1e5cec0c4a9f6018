"""What `size`, `dimension` and `max_load` share.

A search turns each `knob` over its `span`. The `judge` holds a candidate against the `target`, and
`bounds` rules settings out unsolved. `line` searches one knob, and `cheapest` many.
"""
