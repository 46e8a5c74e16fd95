"""The update rule of Beer et al."""

from dataclasses import dataclass

from pl_qnn._checks import check_positive
from pl_qnn.storage import register
from pl_qnn.training._optimizer import Memory, Optimizer, Point, Problem, Step


@register("SteepestDescent")
@dataclass(frozen=True)
class SteepestDescent(Optimizer):
    r"""The training round of `Beer et al. <https://arxiv.org/abs/1902.10445>`__, exactly.

    Each dense perceptron moves as in their Fig. 2 and Eq. B4:

    .. math::

        U^l_j \to e^{i \epsilon K^l_j} U^l_j, \qquad
        K^l_j = i \eta \frac{2^{m_{l-1}}}{N} \sum_{x=1}^N \operatorname{tr}_\text{rest} M^l_j(x).

    Here :math:`m_{l-1}` is the number of qubits that layer :math:`l` reads, and the mean of
    :math:`\operatorname{tr}_\text{rest} M^l_j` is the gradient that :func:`value_and_grad` gives.
    :doc:`/theory/dissipative` defines it. For qudits, their number of levels replaces the 2.
    Angles and other numbers take a plain gradient step of :math:`\epsilon \eta`.

    Parameters
    ----------
    eta : float, default 1.0
        The learning rate.
    epsilon : float, default 0.1
        The step size.

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> qnn.SteepestDescent(eta=2.0, epsilon=0.1)
    SteepestDescent(eta=2.0, epsilon=0.1)
    """

    eta: float = 1.0
    epsilon: float = 0.1

    def __post_init__(self) -> None:
        check_positive("eta", self.eta)
        check_positive("epsilon", self.epsilon)

    def _step(self, problem: Problem, point: Point, memory: Memory) -> Step:
        direction = problem.step_scales * point.gradient
        direction *= -self.epsilon * self.eta
        return Step(problem.geometry.move(point.parameters, direction), memory)
