"""The classifier and the regressor that train a QDNN, with the constants of each."""

from dataclasses import dataclass
from typing import ClassVar

from pl_qnn.estimators._docstrings import documented
from pl_qnn.estimators._multilabel import MultilabelClassifier
from pl_qnn.estimators._qdnn_base import QDNNEstimator
from pl_qnn.estimators._rule import Rule
from pl_qnn.estimators._tabular import Regressor
from pl_qnn.storage import register

_PARAMETERS = """architecture : {"hybrid", "quantum"}, default "hybrid"
        ``"hybrid"`` puts the quantum layers between two trained linear maps. ``"quantum"`` has
        quantum layers alone, of :class:`~pl_qnn.templates.DataReuploading`, and each score is a
        fixed multiple of some expectations plus a bias.
    n_qubits : int, optional
        The width of each quantum layer. By default it is 4 or more, by the number of samples and
        of classes or targets. With an ``encoder`` it is one per feature, and at most 10. One that
        writes the features into amplitudes gets the fewest qubits that hold them all. A Qiskit
        circuit brings its own number.
    n_layers : int, default 1
        The number of quantum layers.
    depth : int, optional
        The depth of each layer's ansatz. By default it is 1, or 2 if an ``encoder`` gets only bits.
        Under ``"quantum"`` it counts re-uploading blocks, and by default follows from the data.
    encoder : function, template or Qiskit circuit, optional
        The first quantum layer's encoder, as in :class:`QuantumLayer`. It gets the scaled features
        themselves: no classical layer comes before it.
    ansatz, weight_shape
        As in :class:`QuantumLayer`. Under ``"quantum"``, an ``encoder`` or an ``ansatz`` replaces
        the re-uploading circuit.
    observables : str or list, optional
        Those of each quantum layer, as in :class:`QuantumLayer`. By default ``"XYZ"``. Under
        ``"quantum"`` the default is Z on each qubit, with products of Z if there are more scores
        than qubits, and the last layer's observables are shared out among the scores.
    model : QDNN, optional
        A network to start from, in place of one built from the parameters above. It takes the
        scaled features, and has an output for each class or target.
    alpha : float or "auto", default 1.0
        A factor on the penalty (:doc:`/theory/qdnn`). More gives a smoother model, and with 0 the
        loss is the plain one. ``"auto"`` chooses it by cross-validation on the training rows."""

_ALPHA = """alpha_ : float
        The ``alpha`` in use."""


@register("QDNNClassifier")
@documented(parameters=_PARAMETERS, alpha=_ALPHA)
@dataclass(kw_only=True, repr=False, eq=False)
class QDNNClassifier(MultilabelClassifier, QDNNEstimator):
    """Classifies the rows of a table with a quantum deep neural network.

    The network turns the scaled features into one logit per class, and the loss is the
    cross-entropy. :doc:`/estimators` compares its two architectures.

    For multilabel targets, ``y`` is a table of 0 and 1 with a column per label. Each label then has
    a probability of its own, and ``classes_`` numbers the columns.

    Parameters
    ----------
    {parameters}
    {scaling}
    {class_weight}
    {options}
    {alpha}
    {classes}
    {columns}

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True)
    >>> classifier = qnn.QDNNClassifier(architecture="quantum", random_state=0)
    >>> classifier.fit(X[::2], y[::2]).score(X[1::2], y[1::2]) > 0.9
    True
    >>> [type(layer).__name__ for layer in classifier.model_.layers]
    ['QuantumLayer']
    """

    _rules: ClassVar[dict[str, Rule]] = {
        "hybrid": Rule(gain=2.3, size=8, growth=0.4, focus=0.5),
        "quantum": Rule(gain=2.8, size=24, growth=0.75),
    }


@register("QDNNRegressor")
@documented(parameters=_PARAMETERS, alpha=_ALPHA)
@dataclass(kw_only=True, repr=False, eq=False)
class QDNNRegressor(Regressor, QDNNEstimator):
    """Predicts one or more numbers for each row of a table with a quantum deep neural network.

    The networks are those of :class:`QDNNClassifier`. Their outputs are the targets, scaled to
    variance 1, and the loss is the squared error.

    Parameters
    ----------
    {parameters}
    {scaling}
    {options}
    {alpha}
    {outputs}
    {columns}

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> from sklearn.datasets import make_friedman1
    >>> X, y = make_friedman1(400, random_state=0)
    >>> regressor = qnn.QDNNRegressor(random_state=0).fit(X[::2], y[::2])
    >>> regressor.score(X[1::2], y[1::2]) > 0.9
    True
    """

    _rules: ClassVar[dict[str, Rule]] = {
        "hybrid": Rule(gain=1.0, size=4, strength=0.45, knee=0.4, noise_floor=0.3),
        "quantum": Rule(gain=3.5, size=24, strength=0.6, noise_floor=0.2),
    }
