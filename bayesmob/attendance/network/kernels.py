"""The compiled inner loops: grow shortest-path trees and add up what passes each counter.

A tree is rooted at the trip's anchor: its origin, or its gateway. Side 0 holds the routes that
leave the root and side 1 those that come to it. The crossings of counters on a tree form a much
smaller tree of *links*, along which demand is summed.

Nothing here uses threads or random numbers. Callers run batches side by side, with the GIL
released, so a batch has the same result wherever it runs.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]

_compiled = njit(cache=True, nogil=True, error_model="numpy")
_inlined = njit(inline="always", error_model="numpy")

#: Along the ``slot`` axis of the result, in place of a histogram: Σp, Σp·d and Σp·d².
MOMENTS = 3
#: The columns of a sampled passage. Distances are metres since the start and still to go.
PASSAGE = ("trip", "leg", "counter", "since", "to_go")


class Graph(NamedTuple):
    """Arcs in compressed rows, by side. Arc ``2e`` runs along edge e, and ``2e + 1`` against."""

    first: Ints  # (side, node + 1)
    neighbour: Ints  # (side, entry)
    arc: Ints  # (side, entry)
    sure_cost: Floats  # (side, entry)
    unsure_cost: Floats  # (side, entry), multiplied by the noise
    length: Floats  # (edge,)
    noise: Floats  # each tree reads one value an edge, from an offset of its own
    symmetric: bool  # whether the two sides have the same trees


class Crossings(NamedTuple):
    """The counters on each arc, in compressed rows."""

    first: Ints  # (arc + 1,)
    counter: Ints
    along: Floats  # metres from the start of the arc
    repeats: NDArray[np.bool_]  # (counter,) whether one route could meet it twice


class Choice(NamedTuple):
    """What draws a trip to its far end."""

    pull: Floats  # (outbound, node, purpose)
    decay: Floats  # (point, purpose), at the distances of ``grid``
    reach: float


class Trees(NamedTuple):
    """The trees to grow, one a row."""

    root: Ints
    outbound: Ints  # 1 where trips leave through the root, so that the way out is side 1
    offset: Ints  # into the noise
    demand: Floats  # (tree, purpose) probability that a trip belongs to this tree
    picks: Ints  # (tree, purpose) how many single trips to sample
    first_pick: Ints  # (tree, purpose) the number of the first of them
    luck: Floats  # (tree, purpose) uniform on [0, 1)


class _Tree(NamedTuple):
    order: Ints  # the nodes, parents first
    parent: Ints
    arc: Ints
    metres: Floats
    link: Ints  # the last link between the root and the node, or -1
    cost: Floats
    heap_cost: Floats
    heap_node: Ints


class _Links(NamedTuple):
    parent: Ints
    counter: Ints
    metres: Floats
    sums: Floats  # (link, moment, purpose) of the trips that end below the link


def grid(points: int, reach: float) -> Floats:
    """Distances from 0 to ``reach``, closer together near 0, on which tables are kept."""
    return reach * np.linspace(0, 1, points) ** 2


def route_batch(
    graph: Graph, crossings: Crossings, choice: Choice, slots: int, trees: Trees
) -> tuple[Floats, Floats, Floats]:
    """Route the demand of ``trees``.

    Returns:
        The probability of passing, as (counter, leg, end, slot, purpose): a histogram on
        ``grid(slots, reach)``, or moments, of the distance since the start (end 0) and of the
        distance to go (end 1). Then the mean metres of a trip as (leg, purpose), and the
        passages of the sampled trips, with the columns of ``PASSAGE``.
    """
    _, nodes, purposes = choice.pull.shape
    entries, most_links = graph.arc.shape[1] + 1, len(crossings.counter)
    order, parent, arc, link = np.zeros((4, nodes), np.int32)
    metres, cost = np.zeros((2, nodes))
    heap = np.zeros(entries + 4), np.zeros(entries + 4, np.int32)
    tree = _Tree(order, parent, arc, metres, link, cost, *heap)
    link_parent, link_counter = np.zeros((2, most_links), np.int32)
    sums = np.zeros((most_links, MOMENTS, purposes))
    links = _Links(link_parent, link_counter, np.zeros(most_links), sums)
    passing = np.zeros((len(crossings.repeats), 2, 2, slots, purposes))
    travelled = np.zeros((2, purposes))
    scratch = np.zeros((nodes, purposes)), np.zeros((trees.picks.sum(axis=1).max(), 2), np.int32)
    passages = _route(graph, crossings, choice, trees, tree, links, *scratch, passing, travelled)
    return passing, travelled, passages


@_compiled
def _route(
    graph: Graph,
    crossings: Crossings,
    choice: Choice,
    trees: Trees,
    tree: _Tree,
    links: _Links,
    chance: Floats,
    picked: Ints,
    passing: Floats,
    travelled: Floats,
) -> Floats:
    passages, filled = np.empty((1024, len(PASSAGE))), np.int64(0)
    reached = picks = np.int64(0)
    for row in range(len(trees.root)):
        for leg in range(2):
            side = leg ^ trees.outbound[row]
            if leg == 0 or not graph.symmetric:
                reached = _grow(graph, side, trees.root[row], trees.offset[row], tree)
            else:
                for node in range(len(tree.arc)):
                    tree.arc[node] ^= 1
            if leg == 0:
                _choose(choice, trees, row, tree, reached, chance)
                picks = _pick(trees, row, tree, reached, chance, picked)
            count = _link(crossings, graph.length, side, tree, reached, links)
            _gather(tree, reached, chance, links, count, travelled, leg)
            if passing.shape[3] == MOMENTS:
                _add_moments(links, count, leg, side, passing)
            else:
                _add_histograms(
                    tree, reached, chance, links, count, leg, side, choice.reach, passing
                )
            passages, filled = _record(tree, links, picked, picks, leg, side, passages, filled)
    return passages[:filled]


@_compiled
def _grow(graph: Graph, side: int, root: int, offset: int, tree: _Tree) -> int:
    """Dijkstra's algorithm on the costs that this tree perceives; the number of nodes reached."""
    first, neighbour, arcs = graph.first[side], graph.neighbour[side], graph.arc[side]
    sure, unsure, noise = graph.sure_cost[side], graph.unsure_cost[side], graph.noise[offset:]
    order, parent, via, metres, _, cost, keys, nodes = tree
    length = graph.length
    for node in range(len(cost)):
        cost[node] = np.inf
    cost[root] = metres[root] = keys[0] = 0.0
    nodes[0] = root
    size, reached = 1, 0
    while size:
        so_far, node = keys[0], nodes[0]
        size -= 1
        _sink(keys, nodes, size)
        if so_far > cost[_at(node)]:
            continue
        if reached:
            metres[_at(node)] = metres[_at(parent[_at(node)])] + length[_at(via[_at(node)] >> 1)]
        order[_at(reached)] = node
        reached += 1
        for entry in range(_at(first[_at(node)]), _at(first[_at(node + 1)])):
            other, arc = _at(neighbour[entry]), arcs[entry]
            total = so_far + sure[entry] + unsure[entry] * noise[_at(arc >> 1)]
            if total < cost[other]:
                cost[other], parent[other], via[other] = total, node, arc
                _rise(keys, nodes, size, total, other)
                size += 1
    return reached


@_inlined
def _at(index: int) -> Any:
    """An index that cannot be negative, which spares Numba the test for counting from the end."""
    return np.uint32(index)


@_inlined
def _rise(keys: Floats, nodes: Ints, hole: int, key: float, node: int) -> None:
    while hole > 0:
        above = (hole - 1) >> 1
        if keys[_at(above)] <= key:
            break
        keys[_at(hole)], nodes[_at(hole)] = keys[_at(above)], nodes[_at(above)]
        hole = above
    keys[_at(hole)], nodes[_at(hole)] = key, node


@_inlined
def _sink(keys: Floats, nodes: Ints, size: int) -> None:
    """Drop the top of a binary heap whose last item is at ``size``."""
    # Following the smaller child to the bottom needs no branch that the processor would miss.
    hole, child = 0, 1
    while child < size:
        child += int(keys[_at(child + 1)] < keys[_at(child)]) & int(child + 1 < size)
        keys[_at(hole)], nodes[_at(hole)] = keys[_at(child)], nodes[_at(child)]
        hole, child = child, 2 * child + 1
    _rise(keys, nodes, hole, keys[_at(size)], nodes[_at(size)])


@_inlined
def _between(metres: float, points: int, scale: float) -> tuple[int, float]:
    """The point of ``grid`` below a distance, and the weight of the next one."""
    squared = min(max(metres * scale, 0.0), (points - 1.0) ** 2)
    below = min(int(np.sqrt(squared)), points - 2)
    return below, (squared - below * below) / (2 * below + 1)


@_compiled
def _choose(
    choice: Choice, trees: Trees, row: int, tree: _Tree, reached: int, chance: Floats
) -> None:
    """The probability that a trip belongs to this tree and has its far end at each node."""
    pull, decay = choice.pull[trees.outbound[row]], choice.decay
    points, purposes = decay.shape
    scale, total = (points - 1) ** 2 / choice.reach, np.zeros(purposes)
    for rank in range(reached):
        node = _at(tree.order[rank])
        below, upper = _between(tree.metres[node], points, scale)
        for p in range(purposes):
            near = (1 - upper) * decay[_at(below), p] + upper * decay[_at(below + 1), p]
            chance[node, p] = pull[node, p] * near
            total[p] += pull[node, p] * near
    for p in range(purposes):
        total[p] = trees.demand[row, p] / total[p] if total[p] > 0 else 0.0
    for rank in range(reached):
        node = _at(tree.order[rank])
        for p in range(purposes):
            chance[node, p] *= total[p]


@_compiled
def _pick(trees: Trees, row: int, tree: _Tree, reached: int, chance: Floats, picked: Ints) -> int:
    """Sample far ends at even steps of probability, as rows (trip, node); how many there are."""
    count = 0
    for p in range(chance.shape[1]):
        wanted, rank, below = trees.picks[row, p], 0, 0.0
        for pick in range(wanted):
            target = trees.demand[row, p] * (pick + trees.luck[row, p]) / wanted
            while below <= target and rank < reached:
                below += chance[_at(tree.order[_at(rank)]), p]
                rank += 1
            picked[count, 0] = trees.first_pick[row, p] + pick
            picked[count, 1] = tree.order[rank - 1]
            count += 1
    return count


@_compiled
def _link(
    crossings: Crossings, length: Floats, side: int, tree: _Tree, reached: int, links: _Links
) -> int:
    """Find where the tree crosses counters, and return the number of links.

    A route that meets a counter again keeps only the crossing nearest the root.
    """
    count = 0
    tree.link[tree.order[0]] = -1
    for rank in range(1, reached):
        node = _at(tree.order[_at(rank)])
        parent, arc = _at(tree.parent[node]), tree.arc[node]
        last = tree.link[parent]
        for entry in range(crossings.first[_at(arc)], crossings.first[_at(arc + 1)]):
            counter = crossings.counter[entry]
            earlier = last if crossings.repeats[counter] else -1
            while earlier >= 0 and links.counter[earlier] != counter:
                earlier = links.parent[earlier]
            if earlier < 0:
                along = crossings.along[entry]
                from_parent = length[arc >> 1] - along if side else along
                links.metres[count] = tree.metres[parent] + from_parent
                links.parent[count], links.counter[count] = last, counter
                last = count
                count += 1
        tree.link[node] = last
    return count


@_compiled
def _gather(
    tree: _Tree,
    reached: int,
    chance: Floats,
    links: _Links,
    count: int,
    travelled: Floats,
    leg: int,
) -> None:
    """Sum, for each link, the moments of the length of the trips that pass it."""
    sums, purposes = links.sums, chance.shape[1]
    flat = sums.reshape(-1)
    for index in range(count * MOMENTS * purposes):
        flat[index] = 0.0
    for rank in range(reached):
        node = _at(tree.order[rank])
        link, metres = tree.link[node], tree.metres[node]
        for p in range(purposes):
            travelled[_at(leg), p] += chance[node, p] * metres
        if link >= 0:
            for p in range(purposes):
                sums[_at(link), 0, p] += chance[node, p]
                sums[_at(link), 1, p] += chance[node, p] * metres
                sums[_at(link), 2, p] += chance[node, p] * metres * metres
    for link in range(count - 1, -1, -1):
        above = links.parent[link]
        if above >= 0:
            for moment in range(MOMENTS):
                for p in range(purposes):
                    sums[_at(above), moment, p] += sums[_at(link), moment, p]


@_compiled
def _add_moments(links: _Links, count: int, leg: int, side: int, passing: Floats) -> None:
    way, near, far, sums = _at(leg), _at(side), _at(1 - side), links.sums
    for link in range(count):
        counter, at = _at(links.counter[link]), links.metres[link]
        for p in range(passing.shape[4]):
            mass, first, second = sums[link, 0, p], sums[link, 1, p], sums[link, 2, p]
            passing[counter, way, near, 0, p] += mass
            passing[counter, way, near, 1, p] += mass * at
            passing[counter, way, near, 2, p] += mass * at * at
            passing[counter, way, far, 0, p] += mass
            passing[counter, way, far, 1, p] += first - mass * at
            passing[counter, way, far, 2, p] += second - 2 * first * at + mass * at * at


@_compiled
def _add_histograms(
    tree: _Tree,
    reached: int,
    chance: Floats,
    links: _Links,
    count: int,
    leg: int,
    side: int,
    reach: float,
    passing: Floats,
) -> None:
    points, purposes = passing.shape[3:]
    way, near, far, scale = _at(leg), _at(side), _at(1 - side), (points - 1) ** 2 / reach
    for link in range(count):
        counter = _at(links.counter[link])
        below, upper = _between(links.metres[link], points, scale)
        for p in range(purposes):
            passing[counter, way, near, _at(below), p] += (1 - upper) * links.sums[link, 0, p]
            passing[counter, way, near, _at(below + 1), p] += upper * links.sums[link, 0, p]
    for rank in range(reached):
        node = _at(tree.order[rank])
        link = tree.link[node]
        while link >= 0:
            counter = _at(links.counter[_at(link)])
            below, upper = _between(tree.metres[node] - links.metres[_at(link)], points, scale)
            for p in range(purposes):
                passing[counter, way, far, _at(below), p] += (1 - upper) * chance[node, p]
                passing[counter, way, far, _at(below + 1), p] += upper * chance[node, p]
            link = links.parent[_at(link)]


@_compiled
def _record(
    tree: _Tree,
    links: _Links,
    picked: Ints,
    picks: int,
    leg: int,
    side: int,
    passages: Floats,
    filled: int,
) -> tuple[Floats, int]:
    """Append the passages of the sampled trips, to a larger array if this one is full."""
    for pick in range(picks):
        node = picked[pick, 1]
        link = tree.link[node]
        while link >= 0:
            if filled == len(passages):
                full, passages = passages, np.empty((2 * filled, len(PASSAGE)))
                for row in range(filled):
                    for column in range(len(PASSAGE)):
                        passages[row, column] = full[row, column]
            passages[filled, 0], passages[filled, 1] = picked[pick, 0], leg
            passages[filled, 2] = links.counter[link]
            passages[filled, 3 + side] = links.metres[link]
            passages[filled, 4 - side] = tree.metres[node] - links.metres[link]
            filled += 1
            link = links.parent[link]
    return passages, filled
