"""Every limit on how long a method or a search works when the user sets none.

All are in expected seconds of one core, and not by the clock, so that a seed gives the same answer
on any machine. What a step is expected to cost is declared beside the step.
"""

# Choosing a method, and refusing work

AUTO_EXACT = 30
"""The longest that `auto` waits for an exact answer."""
AUTO_EXACT_FORECAST = AUTO_EXACT / 3
"""The same for a forecast, whose simulation takes only seconds."""
LONGEST_EXACT = 3600.0
"""An exact engine, a grid or a forecast's chain refuses longer work."""
LONGEST_CHAIN = 86_400
LONGEST_FIXED_POINT = 600
LONGEST_FORECAST = 1200
LONGEST_SENSITIVITY = 300

# Exact methods and bounds

DEFAULT_GRID = 3.0
"""A grid is made as fine as this allows."""
LOWER_BOUND = 5.0
"""The lower bound leaves out the costliest resources to stay within this."""
WIDER_TRUNCATION = 30
"""For solving a chain again, when its truncation neglected too much."""
STABILITY_CHAIN = 0.1
"""For listing the chain that gives a queue's exact limit of stability."""
ELIMINATION_AFTER_ITERATION = 120
"""For a direct solution, when the iteration has not converged."""

# Estimates

DEFAULT_SIMULATION = 4
"""For a simulation or a forecast that is given no length."""
SIMULATION_TO_RTOL = 120
"""For one that is given only `rtol`."""
SLOW_QUEUE = 60
"""For a default run whose queue or orbit is slow to settle."""
LARGE_FLEET = 13
"""For a default run on so many machines that the warm-up takes most of the work."""
WARMUP = 20
FINDING_SOURCE_RATE = 2
"""For learning, in the warm-up, how fast refused sources call."""
LOOKING_FOR_LOSSES = 0.15
"""A plain run goes on for this long before it may turn to splitting."""
PLAIN_RARE_LOSS = 2
"""It turns if a rare loss would take longer than this to measure."""
DEFAULT_SPLITTING = 21
DEFAULT_MONTE_CARLO = 15.0
MONTE_CARLO_TO_RTOL = 600.0
MONTE_CARLO_WORST_CLASS = 4.0
"""For the widest rare classes, once the median class is precise."""

# Searches

SIZE_PROOF = 90
"""For trying every capacity below an answer."""
SIZE_WITHOUT_ANSWER = 15
"""For trying every capacity where none has been found."""
SIZE_PROOF_BY_CHAINS = 3
"""If chains would take longer, short simulations rule capacities out, without proof."""
SIZE_TRACE_SCAN = 1.5
"""For the quick scan of a trace, which tries thousands of capacities."""
UNPROVEN_SCAN = 2
"""For a scan that can prove nothing."""
MAX_LOAD_SCAN = 60
GROWN_TRACE_REPLAY = 3
"""Beyond a factor of 2, no growth is tried whose replays would take longer."""
SLOW_CANDIDATE_CHAIN = 1.0
"""A candidate whose chain would take longer may be simulated instead."""
ROUGH_CANDIDATE = 0.1
DIMENSION_GUESS = 100
"""This and the next four are for the steps of `dimension`."""
DIMENSION_SHRINK = 60
DIMENSION_SHRINK_BY_ESTIMATES = 30
DIMENSION_PROOF = 30
DIMENSION_TRADE = 10
DIMENSION_TRACE_SCAN = 1
"""For the quick scan of a trace over one capacity."""
NETWORK_ROUGH_SOLVES = 40
"""For all rough solves of a network together."""
ROUGH_TRIM = 16
"""For lowering a guess while the fixed point allows."""
ALL_OUTAGES = 120
"""For one simulation of all outages."""
ONE_OUTAGE = 5
ROSTER_RUN = 0.8
"""For a simulation that decides on a roster."""
MACHINE_MIX = 8
TRACE_RANGE = 1.0
"""For the range of a search on a trace, unless a third of the search's own work is more."""
