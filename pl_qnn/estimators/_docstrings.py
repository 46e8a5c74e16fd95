"""The parts of their docstrings that the estimators share."""

from collections.abc import Callable
from typing import TypeVar

_SHARED = {
    "architecture": """perceptron, weight_shape, connections, shared, shortcuts
        As in :class:`DissipativeNetwork`.
    init : {"auto", "random", "identity"}, default "auto"
        How the perceptrons start. ``"auto"`` means ``"identity"`` with three hidden layers or more,
        unless the perceptron is a function, and otherwise ``"random"``.""",
    "scaling": """scaling : {"robust", "standard", "minmax", None}, default "robust"
        How each feature is scaled. ``"robust"`` is close to ``"standard"``, which gives mean 0 and
        variance 1, but draws in long tails. ``"minmax"`` gives the range from -1 to 1. For an
        encoder of your own, ``"robust"`` leaves columns of bits alone, and all features if the
        encoder reads them as amplitudes.""",
    "class_weight": """class_weight : dict or "balanced", optional
        A factor on the weight of each class's samples.""",
    "options": """max_iter : int, optional
        The largest number of optimizer steps in a ``fit``. By default 1000, or 30 when tuning.
        With ``batch_size`` it is at least 200 epochs, except on a device that charges.
    tol : float or None, default 1e-3, or 1e-6 for a channel
        Stop when the loss has stayed within this range for ten steps. With shots or ``batch_size``,
        stop when its mean over five epochs, and at least 100 steps, has fallen by less. ``None``
        never stops.
    optimizer : {"lbfgs", "adam", "spsa"} or Optimizer, optional
        A name stands for that optimizer with its default settings. By default it is L-BFGS, and
        Adam with shots and in ``partial_fit``. With ``batch_size`` it is Adam at a falling rate.
    batch_size : int, optional
        The number of samples per step. By default all in ``fit``, and 32 in ``partial_fit``.
    early_stopping : bool, default False
        Hold out some samples, and keep the model that does best on them.
    validation_fraction : float, default 0.1
        The share of the samples that ``early_stopping`` holds out.
    n_iter_no_change : int, default 30
        ``early_stopping`` ends the fit this many steps after its best model.
    warm_start : bool, default False
        A second ``fit`` goes on from the first one's model, scaling and encoding. On a
        ``Backend(gradient="simulator")`` that is *tuning*: by default 30 steps of Adam at a rate of
        0.01 or less, on batches of 16 samples, with no warning that it has not converged.
    checkpoint : path, optional
        ``fit`` writes here as it goes, and the same call resumes from here. ``random_state=None``
        then means the seed 0, so that a restart builds the same model.
    callback : function, optional
        Gets the :class:`TrainingResult` so far after each step. ``True`` stops the fit. It is not
        saved with the estimator.
    verbose : bool, default False
        Show a progress bar.
    device : str, device or Backend, optional
        Where circuits run. It may be changed after ``fit``, and so may ``shots``.
    shots : int, optional
        The number of measurements per sample and setting. By default results are exact.
    random_state : int, Generator or RandomState, optional
        Fixes the starting parameters, the batches and the shots.

    Attributes
    ----------
    model_ : QDNN or DissipativeNetwork
        The trained network.
    loss_curve_ : list of float
        The training loss after each step, with any penalty, over all calls that trained this model.
    validation_losses_ : list of float
        The plain loss after each step on the samples that ``early_stopping`` held out.
    n_iter_ : int
        The number of those steps.
    stop_reason_ : str
        Why the last call ended: the value of a :class:`~pl_qnn.StopReason`.""",
    "columns": """n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.""",
    "classes": """classes_ : ndarray
        The labels, in the order of the columns of ``predict_proba``.""",
    "outputs": """n_outputs_ : int
        The number of targets.""",
}

Class = TypeVar("Class", bound=type)


def documented(**own: str) -> Callable[[Class], Class]:
    """Fill the ``{names}`` in a class's docstring with shared text, or with ``own``."""

    def fill(cls: Class) -> Class:
        # Python 3.13 strips the indentation of docstrings, and -OO strips them whole.
        indent = "\n    " if "\n    Parameters" in (cls.__doc__ or "") else "\n"
        texts = {name: text.replace("\n    ", indent) for name, text in (_SHARED | own).items()}
        cls.__doc__ = (cls.__doc__ or "").format(**texts)
        return cls

    return fill
