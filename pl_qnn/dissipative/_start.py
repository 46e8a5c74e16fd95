"""Starting a deep network near the one that passes its input through, and knowing when to."""

from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment

from pl_qnn._memory import CHUNK_BYTES
from pl_qnn.dissipative._architecture import Architecture, Site
from pl_qnn.dissipative._exact import NetworkSimulator
from pl_qnn.dissipative._perceptrons import Perceptrons, Swaps
from pl_qnn.states import random_states
from pl_qnn.training import Arrays

_SPREAD = 0.3  # divided by the root of the depth, since the layers' deviations add up in squares
_DEEP = 5  # layers of perceptrons; a shallower network stalls for other reasons than its start
_FORGOTTEN = 0.02  # of the difference between two inputs, at most this share reaches the output
_N_TEST_STATES = 4


def near_identity(
    architecture: Architecture, perceptrons: Perceptrons, rng: np.random.Generator
) -> Arrays:
    r"""Parameters near those with which each layer hands its inputs on to its outputs.

    A dense perceptron starts as :math:`e^{\varepsilon K} S`. Here :math:`S` swaps the input and
    the output that are matched in it, :math:`K` is a random anti-Hermitian matrix with eigenvalues
    of order 1, and :math:`\varepsilon = 0.3 / \sqrt{L}` for :math:`L` layers.
    """
    spread = _SPREAD / np.sqrt(len(architecture.widths))
    pairs = zip(architecture.leaders, architecture.firsts(_swaps(architecture)), strict=True)
    return [perceptrons.near_swaps(site, swaps, spread, rng) for site, swaps in pairs]


def forgets_its_input(simulator: NetworkSimulator, parameters: Arrays) -> bool:
    """Whether a deep network gives nearly one output for all inputs. A wide one is not tried."""
    architecture = simulator.architecture
    if len(architecture.connections) < _DEEP or simulator.cost(kets=True).n_bytes > 8 * CHUNK_BYTES:
        return False
    kets = random_states(
        _N_TEST_STATES, architecture.widths[0], False, 0, levels=architecture.levels
    )
    outputs = simulator.read(parameters, kets)
    return bool(np.linalg.norm(outputs[1:] - outputs[0], axis=(1, 2)).max() < _FORGOTTEN)


def _swaps(architecture: Architecture) -> list[Swaps]:
    """For each perceptron, what it swaps so that as much as can be reaches the output.

    Input ``j`` goes to output ``j`` where the connections, and the sharing, allow it.
    """
    widths, links = architecture.widths, []  # links[l][input, output]: a perceptron holds both
    for layer, connections in enumerate(architecture.connections):
        links.append(np.zeros(widths[layer : layer + 2], bool))
        for reads, writes in connections:
            links[-1][np.ix_(reads, writes)] = True
    leads_out = [np.ones(widths[-1], bool)]
    for link in links[:0:-1]:
        leads_out.insert(0, link @ leads_out[0])

    swaps, carries = [], np.ones(widths[0], bool)
    layers = architecture.by_layer(architecture.sites), architecture.by_layer(architecture.owners)
    for link, useful, sites, owners in zip(links, leads_out, *layers, strict=True):
        worth = link * (
            1 + np.eye(len(carries), len(useful)) + 2 * link.size * np.outer(carries, useful)
        )
        best = zip(*linear_sum_assignment(worth, maximize=True), strict=True)
        waiting, own = [pair for pair in best if link[pair]], []
        for _, reads, writes, _ in sites:
            pairs = [(i, j) for i, j in waiting if i in reads and j in writes]
            own.append([(reads.index(i), len(reads) + writes.index(j)) for i, j in pairs])
            waiting = [pair for pair in waiting if pair not in pairs]
        if len(set(owners)) < len(owners):
            own = _agreed(sites, owners, own, worth)
        carries = np.isin(range(len(useful)), [j for i, j in _moves(sites, own) if carries[i]])
        swaps += own
    return swaps


def _agreed(
    sites: list[Site], owners: list[int], wishes: list[Swaps], worth: np.ndarray
) -> list[Swaps]:
    """One choice of swaps for all perceptrons that share a parameter, settled group by group."""
    chosen = wishes
    for group in [*dict.fromkeys(owners)] * 2:  # the second round sees what the later groups chose
        site = sites[owners.index(group)]
        n_inputs = len(site.inputs)
        options = [wish for wish, owner in zip(wishes, owners, strict=True) if owner == group]
        options += [[pair] for pair in product(range(n_inputs), range(n_inputs, site.n_qubits))]
        trials = [
            [
                list(option) if owner == group else old
                for old, owner in zip(chosen, owners, strict=True)
            ]
            for option in dict.fromkeys(map(tuple, options))
        ]
        chosen = max(trials, key=lambda trial: sum(worth[move] for move in _moves(sites, trial)))
    return chosen


def _moves(sites: list[Site], swaps: list[Swaps]) -> list[tuple[int, int]]:
    """Each input that these swaps leave in an output of the layer, with that output."""
    in_inputs: dict[int, int | None] = {i: i for site in sites for i in site.inputs}
    in_outputs: dict[int, int | None] = {}
    for site, own in zip(sites, swaps, strict=True):
        for read, written in own:
            i, j = site.inputs[read], site.outputs[written - len(site.inputs)]
            in_inputs[i], in_outputs[j] = in_outputs.get(j), in_inputs[i]
    return [(i, j) for j, i in in_outputs.items() if i is not None]
