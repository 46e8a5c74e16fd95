"""The one place that chooses among the simulators of dissipative networks, by their cost."""

from pl_qnn._memory import fits_in_memory
from pl_qnn.simulators._contraction import ContractionPlan
from pl_qnn.simulators._isometry import IsometryPlan
from pl_qnn.simulators._networks import NetworkPlan, Wiring

_WORTH_A_SEARCH = 4 * 10**6  # about a millisecond; finding an order takes dozens


def cheapest_plan(wiring: Wiring, kets: bool, sparse: bool, every_layer: bool) -> NetworkPlan:
    """The plan with the least work among those that fit in memory, or else the smallest.

    Only a ``sparse`` network is worth contracting. With ``every_layer``, the plan's passes hold the
    states of all layers.
    """
    plans: list[NetworkPlan] = [IsometryPlan(wiring, kets)]
    if not sparse or plans[0].cost.work < _WORTH_A_SEARCH:
        return plans[0]
    plans.append(ContractionPlan(wiring, kets, every_layer))
    if fitting := [plan for plan in plans if fits_in_memory(plan.cost.n_bytes)]:
        return min(fitting, key=lambda plan: plan.cost.work)
    return min(plans, key=lambda plan: plan.cost.n_bytes)
