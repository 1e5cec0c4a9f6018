"""Importance splitting on the event loop: RESTART (Villén-Altamirano and Villén-Altamirano, 1991).

A path is copied at each level of importance that it climbs. A copy ends once it is well below the
level of its birth, and whatever happens at level L counts 1 / SPLITS^L. That is unbiased for any
importance function; a poor one only costs time.

Copies must not share their future. So arrivals are drawn as they come, and not ahead. If all
service is exponential, so are departures, by uniformisation over the customers' records. Otherwise
the copies share the calendar, and the importance function looks ahead in it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.jit import compiled, inlined, subroutine
from lossnet_solvers.records import NONE, Records, records
from lossnet_solvers.rules import (
    ADMITTED,
    QUEUED,
    RESUMED,
    RETRYING,
    Rules,
    SharingRules,
    is_general,
)
from lossnet_solvers.simulation import life, loop, pacing
from lossnet_solvers.simulation.blocks import Customers
from lossnet_solvers.simulation.calendar import cancel, schedule
from lossnet_solvers.simulation.clocks import period_of
from lossnet_solvers.simulation.general import Crowded, General
from lossnet_solvers.simulation.importance import SPLITS, Importance, Scores, height_of
from lossnet_solvers.simulation.queueing import NOBODY
from lossnet_solvers.simulation.snapshots import Layout, copy_customers, copy_words, packed
from lossnet_solvers.simulation.state import SPARES, LoopState
from lossnet_solvers.simulation.totals import Totals
from lossnet_solvers.simulation.variates import STEP, inverted, scrambled, uniform
from lossnet_solvers.steering import Steering

_WORDS_AN_EVENT = 600
"""Copying so many words takes about as long as an event."""
_PAUSE = 2**20
"""The events between returns to Python, where Ctrl-C is heard."""


class Sources(NamedTuple):
    """Where the events come from. Feeds with Poisson arrivals are first, then renewal ones."""

    rates: Floats
    """Period × Poisson feed: the sum of the rates of batches up to that feed."""
    peak_rate: float
    service_rates: Floats
    """By class. All are 0 if departures are on the calendar."""
    fastest: float
    """The highest of them, on the option with the least stretch."""
    feed_of: Ints
    """By class: the feed from which a waiting customer's service can be drawn again, or NONE."""
    ends: Ints
    """By feed: where its rows of the pool end. They begin at the end of the last feed's."""
    exponential: Floats
    """The `inverse_table` of a unit exponential time."""


class SplitWindow(NamedTuple):
    """Paths are split from `split_from`, and counted from time 0 to `until`."""

    split_from: float
    until: float
    check_every: int
    """The events between two looks at the importance."""
    most_work: float
    hysteresis: float
    """A copy lives until it is this many levels below its birth, which saves many short ones."""


class SplitRun(NamedTuple):
    totals: Totals
    """Weighted, and without averages over time."""
    scores: Scores
    work: float
    """In events. If it is above `most_work`, the run was cut short and its totals are wrong."""
    detours: Floats
    """Class × current detour: the attempts, and those that failed. See `start_on`."""


class _Path:
    level: int
    born: int
    """The level at which it was copied, or 0 for the original."""
    height: float
    records: int
    """No record from this one on has been used."""
    copies: int
    """In a saved path: the copies that are still to run."""
    has_events: bool
    """In a saved path: whether its calendar has any."""


class _Progress:
    counter: int
    """Of the random bits."""
    countdown: int
    exhausted: int
    """The feed whose rows have run out, or NONE."""
    events: int
    words: int
    feed: int
    members: int
    """The feed of the batch that is arriving, and how many of it are still to come."""


class _Tree(NamedTuple):
    """Row 0 is the running path, and row L the one that was saved on entering level L."""

    paths: Records[_Path]
    buffers: Ints
    """Here row 0 keeps the state at the start, and the running path's is `live`."""
    renewals: Floats
    """By renewal feed: its next arrival, or NaN while that is still to be drawn."""
    live: Ints
    layout: Layout
    rows: Ints
    """By feed: its next row of the pool."""
    spare_rows: Ints
    progress: Records[_Progress]
    held: Floats
    scores: Scores
    detours: Floats
    """By level, as in `SplitRun`."""


class Splitting(General):
    """One run. Its supply gives the customers present at the start, and draws from each feed."""

    _turns = 1

    def start_on(self, detours: Ints, turns: int) -> None:
        """Give each class its first detour, and count attempts by the detour modulo `turns`."""
        assert self._rules.steering is not None
        self._state.used[self._rules.steering.first_detour :][: len(detours)] = detours
        self._turns = turns

    def split(
        self,
        sources: Sources,
        importance: Importance,
        window: SplitWindow,
        totals: Totals,
        seed: int,
    ) -> SplitRun:
        """Raises `Crowded` if the records run out. With more, the same seeds give the same run."""
        supply: Any = self._supply
        first = self.allocate()
        state, live, layout = packed(self._state)
        state.cursor["until"][0] = window.until
        state.cursor["end"][0] = state.cursor["steps"][0] = 2**62
        depth, renewals = int(importance.heights.max()) + 1, supply.first_renewals()
        starts = np.append(0, sources.ends)[:-1]
        tree = _Tree(
            records(_Path, depth),
            np.empty((depth, len(live)), np.int64),
            np.tile(renewals, (depth, 1)),
            live,
            layout,
            sources.ends.copy(),
            np.zeros(len(self._spares.time) // SPARES, np.int64),
            records(_Progress, [(seed, 1, NONE, 0, 0, 0, 0)]),
            np.zeros_like(importance.look_ahead.expected),
            Scores(np.zeros_like(importance.heights), np.zeros(len(importance.heights), np.int64)),
            np.zeros((depth + 1, len(self._rules.classes), self._turns, 2)),
        )
        tree.buffers[0], tree.paths["records"][0] = live, first
        pool = Customers.blank(int(sources.ends.max(initial=0)), self._rules.columns)
        # The last row takes what happens before time 0.
        by_level: Any = (np.zeros((depth + 1, *part.shape)) for part in totals[1:])
        counted = Totals(totals.meters[:0], *by_level)

        def refill(feed: int) -> None:
            tree.rows[feed], count = starts[feed], sources.ends[feed] - starts[feed]
            pool.write(starts[feed], supply.customers(feed, count))

        for feed in range(len(starts)):
            refill(feed)
        blocks = supply.arrivals(), pool, self._spares
        while True:
            reason, which = _run(
                self._rules, state, counted, *blocks, sources, importance, window, tree
            )
            work = tree.progress["events"][0] + tree.progress["words"][0] / _WORDS_AN_EVENT
            if reason == loop.STOPPED or work > window.most_work:
                break
            if reason == loop.NEEDS_RECORDS:
                raise Crowded
            if reason == loop.NEEDS_SPARES:
                self.draw_spares(state, which)
            elif which != NONE:
                refill(which)
        weights = float(SPLITS) ** -np.arange(depth)
        sums: Any = (np.einsum("l,l...->...", weights, part[:-1]) for part in counted[1:])
        detours = np.einsum("l,l...->...", weights, tree.detours[:-1])
        return SplitRun(Totals(totals.meters, *sums), tree.scores, float(work), detours)


@compiled(_nrt=False)
def _run(
    rules: Rules,
    state: LoopState,
    counted: Totals,
    present: Customers,
    pool: Customers,
    spares: Customers,
    sources: Sources,
    importance: Importance,
    window: SplitWindow,
    tree: _Tree,
) -> tuple[int, int]:
    """Follow the paths depth first. Returns why it stopped, and for which feed or record."""
    cursor, path, progress = state.cursor[0], tree.paths[0], tree.progress[0]
    pause, progress.exhausted = progress.events + _PAUSE, NONE
    while progress.exhausted == NONE and progress.events < pause:
        if progress.countdown <= 0 and not (cursor.pending or cursor.deciding or progress.members):
            progress.countdown = window.check_every
            if cursor.now >= window.split_from:
                scratch, seen = tree.held, tree.scores
                path.height = height_of(importance, state, scratch, path.records, path.level, seen)
                while path.level > path.born and path.height < path.level - window.hysteresis:
                    path.level -= 1
                ended = path.born > 0 and path.height < path.born - window.hysteresis
                if ended or path.height >= path.level + 1:
                    _branch(rules, state, pool, sources, tree, ended)
        row = path.level if cursor.now >= 0 else len(counted.counts) - 1
        totals = _totals_at(counted, row)
        action, who = loop.unfinished(rules, state, totals, spares)
        if action == loop.NOTHING:
            action, who = _next_event(
                rules.sharing, rules, state, totals, present, pool, spares, sources, tree
            )
        action, who = _carry_out(rules.steering, rules, state, totals, tree, row, action, who)
        if action == loop.STOPPED and path.born:
            _branch(rules, state, pool, sources, tree, True)
        elif action >= loop.STOPPED:
            return action, int(np.int64(who))
        else:
            path.records = max(path.records, int(np.int64(who)) + 1)
    return loop.NEEDS_BLOCK, progress.exhausted


@inlined
def _carry_out(
    steering: Steering | None,
    rules: Rules,
    state: LoopState,
    totals: Totals,
    tree: _Tree,
    row: int,
    action: int,
    who: Any,
) -> tuple[int, Any]:
    """As the loop does. An attempt has failed on its detour if that is drawn again."""
    stream, detour, turns = NONE, 0, tree.detours.shape[2]
    if steering is not None and action == loop.TRY and turns > 1:
        stream = int(np.int64(state.customers[who].stream))
        detour = state.used[steering.first_detour + stream]
    action, who = loop.carry_out(rules.sharing, rules, state, totals, action, who)
    if steering is not None and stream != NONE:
        tried = tree.detours[row, stream, detour % turns]
        tried[0] += 1
        tried[1] += state.used[steering.first_detour + stream] != detour
    return action, who


@inlined
def _totals_at(counted: Any, level: int) -> Totals:
    row = np.uint64(level)
    return Totals(
        counted.meters,
        counted.counts[row],
        counted.taken[row],
        counted.short[row],
        counted.histogram[row],
        counted.area[row],
    )


@inlined
def _next_event(
    sharing: SharingRules | None,
    rules: Rules,
    state: LoopState,
    totals: Totals,
    present: Customers,
    pool: Customers,
    spares: Customers,
    sources: Sources,
    tree: _Tree,
) -> tuple[int, Any]:
    """Race the memoryless events against the renewal arrivals and the loop's own calendar."""
    cursor, progress, renewals = state.cursor[0], tree.progress[0], tree.renewals[0]
    poisson, renewing, renewal = sources.rates.shape[1], NONE, math.inf
    for position in range(len(renewals)):
        if math.isnan(renewals[position]):  # Drawn this late so that copies differ in it.
            renewals[position] = cursor.now + pool.time[_take(sources, tree, poisson + position)]
            return loop.NOTHING, NOBODY
        if renewals[position] < renewal:
            renewing, renewal = poisson + position, renewals[position]
    if not cursor.free:
        return loop.NEEDS_RECORDS, NOBODY
    progress.events += 1
    progress.countdown -= 1
    due = pacing.next_due(state.pacing, state.calendar)[0]
    planned = min(due, present.time[np.uint64(cursor.row)], cursor.until)
    rate = sources.peak_rate + sources.fastest * tree.paths[0].records
    now, mean, counter = cursor.now, 1 / rate, np.uint64(progress.counter)
    feed, who = NONE, NOBODY
    if sharing is not None and progress.members:
        feed = progress.feed
    while feed == NONE and not who:
        counter += STEP + STEP
        now += mean * inverted(sources.exponential, scrambled(counter - STEP))
        if not now < min(planned, renewal):
            break
        spot = np.int64(scrambled(counter) >> np.uint64(11)) * 2.0**-53 * rate
        if spot < sources.peak_rate:
            feed = _feed_at(sources.rates[np.uint64(period_of(rules, now))], spot)
        else:
            who = _finisher(sharing, rules, state, sources, spot - sources.peak_rate)
    progress.counter = int(np.int64(counter))
    if who:
        cursor.now, state.customers[who].service = now, 0
        return loop.FINISH, who
    if feed == NONE:
        if planned <= renewal:
            cursor.now = planned
            return loop.next_event(sharing, rules, state, totals, present, spares)
        now, feed, renewals[renewing - poisson] = renewal, renewing, math.nan
    cursor.now = now
    who = life.arrive(rules, state, totals, pool, _take(sources, tree, feed))
    if sharing is not None:
        column = rules.classes[state.customers[who].stream].batch_column
        if column != NONE:  # Every row has a size, which counts if that row leads a batch.
            progress.feed, progress.members = (
                feed,
                (progress.members or state.drawn[who, column]) - 1,
            )
    return loop.TRY, who


@inlined
def _feed_at(rates: Floats, spot: float) -> int:
    for feed in range(len(rates)):
        if spot < rates[feed]:
            return feed
    return NONE


@inlined
def _finisher(
    sharing: SharingRules | None, rules: Rules, state: LoopState, sources: Sources, spot: float
) -> Any:
    """Each record has a stretch of length `fastest`, of which its own service rate is a part."""
    who = np.uint32(spot / sources.fastest)
    customer = state.customers[min(who, np.uint32(len(state.customers) - 1))]
    serving = (customer.stage == ADMITTED) | (customer.stage == RESUMED)
    rate = sources.service_rates[customer.stream]
    if sharing is not None and serving and who < len(state.customers):
        rate *= pacing.progress_of(sharing, rules, state, who)
    within = spot - who * sources.fastest < rate
    return who if serving & within & (customer.service == math.inf) else NOBODY


@inlined
def _take(sources: Sources, tree: _Tree, feed: int) -> int:
    """A feed's next row of the pool. No two paths get the same one."""
    tree.rows[feed] += 1
    if tree.rows[feed] == sources.ends[feed]:
        tree.progress[0].exhausted = feed
    return int(tree.rows[feed] - 1)


@subroutine
def _branch(
    rules: Rules, state: LoopState, pool: Customers, sources: Sources, tree: _Tree, ended: bool
) -> None:
    """Replace a copy that has ended by the next, and split for each level that is climbed."""
    path = tree.paths[0]
    if ended:
        level = path.born
        saved = tree.paths[level]
        _restore(state, tree, level)
        saved.copies -= 1
        path.level, path.born = level, level if saved.copies else saved.born
        _redraw(rules, state, pool, sources, tree)
    while path.height >= path.level + 1:
        _save(state, tree, path.level + 1)
        path.level = path.born = path.level + 1


@inlined
def _save(state: LoopState, tree: _Tree, level: int) -> None:
    path, saved, layout, buffer = tree.paths[0], tree.paths[level], tree.layout, tree.buffers[level]
    saved.born, saved.height, saved.records = path.born, path.height, path.records
    saved.copies, saved.has_events = SPLITS - 1, state.calendar.times[1] < math.inf
    words = copy_words(
        tree.live, buffer, 0, layout.starts[0] if saved.has_events else layout.calendar
    )
    tree.progress[0].words += words + copy_customers(layout, tree.live, buffer, 0, path.records)
    for feed in range(tree.renewals.shape[1]):
        tree.renewals[level, feed] = tree.renewals[0, feed]


@inlined
def _restore(state: LoopState, tree: _Tree, level: int) -> None:
    path, saved, layout, buffer = tree.paths[0], tree.paths[level], tree.layout, tree.buffers[level]
    # The spare customers that one path has used must not come again in the next.
    for caller in range(1, len(tree.spare_rows)):
        tree.spare_rows[caller] = state.customers[caller].number
    if not saved.has_events:
        while state.calendar.times[1] < math.inf:
            cancel(state.calendar, state.calendar.owners[1])
    words = copy_words(
        buffer, tree.live, 0, layout.starts[0] if saved.has_events else layout.calendar
    )
    words += copy_customers(layout, buffer, tree.live, 0, saved.records)
    words += copy_customers(layout, tree.buffers[0], tree.live, saved.records, path.records)
    tree.progress[0].words += words
    for caller in range(1, len(tree.spare_rows)):
        state.customers[caller].number = tree.spare_rows[caller]
    for feed in range(tree.renewals.shape[1]):
        tree.renewals[0, feed] = tree.renewals[level, feed]
    path.height, path.records = saved.height, saved.records


@inlined
def _redraw(rules: Rules, state: LoopState, pool: Customers, sources: Sources, tree: _Tree) -> None:
    """Draw again what the importance does not depend on: calls, retries and services to come."""
    for caller in range(1, len(tree.spare_rows) if is_general(rules) else 0):
        stream = int(np.int64(state.customers[caller].stream))
        if rules.classes[stream].sources:
            life.change_busy_sources(rules, state, stream, 0)
    for who in range(1, tree.paths[0].records if state.cursor[0].backlog else 0):
        customer = state.customers[who]
        feed = sources.feed_of[customer.stream]
        if customer.stage == RETRYING:
            delay = rules.classes[customer.stream].delay
            cancel(state.calendar, who)
            delay *= -math.log(uniform(state.seeds, customer.stream))
            schedule(state.calendar, who, state.cursor[0].now + delay)
        elif customer.stage == QUEUED and feed != NONE and tree.rows[feed] + 2 < sources.ends[feed]:
            customer.service = pool.service[_take(sources, tree, feed)]
