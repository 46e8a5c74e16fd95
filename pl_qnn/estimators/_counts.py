"""How a channel is learned from measurement counts."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, fields
from math import nan
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from pl_qnn._checks import check_integer, check_number, warn
from pl_qnn.backends import Runner
from pl_qnn.dissipative import DissipativeNetwork
from pl_qnn.estimators import _options
from pl_qnn.estimators._data import Data
from pl_qnn.estimators._dissipative_base import DissipativeEstimator
from pl_qnn.storage import outline
from pl_qnn.tomography import (
    Counts,
    Design,
    KrausModel,
    Likelihood,
    Starts,
    check_rank,
    count_determined,
    hold_out,
    interval,
    log_likelihood,
    most_operators,
    p_value,
    with_networks,
)
from pl_qnn.training import Objective, StopReason, TrainingResult

_SIGNIFICANCE = 0.01
_ARCHITECTURE = (
    "hidden_widths",
    "perceptron",
    "weight_shape",
    "connections",
    "shared",
    "shortcuts",
)


@dataclass(kw_only=True, repr=False, eq=False)
class CountsEstimator(DissipativeEstimator):
    """The half of ``ChannelLearner`` that takes counts. For states each hook passes the call on.

    To the shared routine a sample is a setting: its input is the setting's number in the
    :class:`Design`, and its target is its row of counts. While the loop runs, ``model_`` is a
    :class:`KrausModel`, unless the user has described a network.
    """

    rank: int | str | None = None

    _counts = None  # those of the last fit, if it was to counts

    def interval(
        self,
        figure: Callable[[DissipativeNetwork], Any],
        *,
        level: float = 0.95,
        n_resamples: int = 100,
    ) -> tuple[Any, Any]:
        """A confidence interval for any figure of the channel that was fitted to counts.

        New counts are drawn from the likeliest of all channels, and each set is fitted again. So
        the interval does not trust ``rank`` or the network's architecture. It covers the noise of
        the shots alone, and misleads where ``p_value_`` is small.

        Parameters
        ----------
        figure : function
            Takes a :class:`DissipativeNetwork`, and returns a real number or an array of them.
        level : float, default 0.95
            The share of experiments whose interval should hold the true value.
        n_resamples : int, default 100
            How many sets of counts are drawn. Each costs about one fit.

        Returns
        -------
        low, high : float or ndarray
            With the shape of the figure. They are not cut off at its limits, such as 1.

        Examples
        --------
        >>> import pennylane as qml
        >>> import pl_qnn as qnn
        >>> counts = qnn.Counts.measure(lambda wires: qml.BitFlip(0.1, wires), 1, random_state=0)
        >>> learner = qnn.ChannelLearner(random_state=0).fit(counts)
        >>> low, high = learner.interval(lambda net: net.process_fidelity(qml.I(0)), n_resamples=20)
        >>> low < 0.9 < high
        True
        """
        check_is_fitted(self)
        if self._counts is None:
            raise ValueError("interval needs a fit to Counts, and the last fit was to states.")
        if not callable(figure):
            raise TypeError(
                "figure must be a function of a network, such as "
                f"lambda net: net.process_fidelity(gate); got {figure!r}."
            )
        if not 0 < check_number("level", level) < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level}.")
        n_resamples = check_integer("n_resamples", n_resamples, minimum=2)
        design = self._design()
        _warn_if_undetermined(design, "The interval covers only what they fix.")
        return interval(figure, self.model_, design, level, n_resamples, copy.deepcopy(self._rng))

    def _fit(self, X: Any, y: Any, sample_weight: Any, partial: bool) -> TrainingResult:
        for name in ("_counts", "rank_", "p_value_"):
            self.__dict__.pop(name, None)
        if not isinstance(X, Counts):
            return super()._fit(X, y, sample_weight, partial)
        if partial:
            raise ValueError(
                "partial_fit takes pairs of states. Call fit with all the counts so far; with "
                "warm_start=True it goes on from the last model."
            )
        self._counts = X
        result = super()._fit(X, y, sample_weight, partial)
        self._judge(result)
        return result

    def _data_of(self, counts: Counts, y: Any, sample_weight: Any, first: bool) -> Data:
        """The settings as samples."""
        self._check_counts(counts, y, sample_weight, first)
        check_rank(self.rank, counts)
        if self.rank is not None and (given := self._architecture_given()):
            raise ValueError(f"rank and {given[0]} each say what is fitted; give only one of them.")
        design = self._design()
        self.n_features_in_ = design.input_size
        return Data.weighted(np.arange(len(design.table)), design.table, None)

    def _check_counts(self, counts: Counts, y: Any, sample_weight: Any, first: bool) -> None:
        for name, value in (("y", y), ("sample_weight", sample_weight)):
            if value is not None:
                raise ValueError(f"Counts hold their outcomes and shots, so {name} must be None.")
        found = counts._n_inputs, counts._n_outputs
        if not first and found != (own := (self.model_.widths[0], self.model_.widths[-1])):
            raise ValueError(
                "The counts must be of a channel from {} qubits to {}, as the fitted one is; they "
                "are from {} to {}.".format(*own, *found)
            )

    def _log_likelihood(self, counts: Counts, y: Any, sample_weight: Any) -> float:
        check_is_fitted(self)
        self._check_counts(counts, y, sample_weight, first=False)
        return log_likelihood(self.model_, Design(counts))

    def _design(self) -> Design:
        assert self._counts is not None
        return Design(self._counts)

    def _architecture_given(self) -> list[str]:
        defaults = {field.name: field.default for field in fields(self)}
        return [n for n in _ARCHITECTURE if not _options.same(getattr(self, n), defaults[n])]

    def _model_for(self, counts: Counts, data: Data, rng: np.random.Generator) -> Any:
        """The start of a fit to these counts, of which ``data`` are those for training."""
        if self._architecture_given():
            return self._network(counts._n_inputs, [], counts._n_outputs, rng)
        design = self._design()
        starts = Starts(design, data.targets, rng, bool(self.verbose))
        if self.rank == "auto" and "rank" not in self._choices:
            start = starts.of_best_rank()
            self._choices["rank"] = start.rank
            return start
        rank = self._choose("rank", lambda: check_rank(self.rank, counts) or most_operators(design))
        return starts.of_rank(rank)

    def _train(
        self, data: Data, runner: Runner, rng: np.random.Generator, first: bool = True, *more: Any
    ) -> TrainingResult:
        if self._counts is not None:
            runner = Runner(None, None, None)
            if not first and "rank" in self._choices:
                self.model_ = KrausModel.near(self.model_.kraus(), self._choices["rank"], rng)
        return super()._train(data, runner, rng, first, *more)

    def _is_tuning(self, first: bool) -> bool:
        return self._counts is None and super()._is_tuning(first)

    def _hold_out(self, data: Data, rng: np.random.Generator) -> tuple[Data, Data]:
        if self._counts is None:
            return super()._hold_out(data, rng)
        training, held_out = hold_out(data.targets, self.validation_fraction, rng)
        return data._replace(targets=training), data._replace(targets=held_out)

    def _objective(self, data: Data, runner: Runner) -> Objective:
        if self._counts is None:
            return super()._objective(data, runner)
        return Likelihood(self.model_, self._design(), data.targets)

    def _identity(self) -> dict[str, Any]:
        identity = super()._identity()
        if self._counts is not None:  # the loop knows the settings only by their numbers
            design = self._design()
            identity["other preparations"] = outline([design.states, 1.0 * design.state_of])
            identity["other bases"] = outline([design.rotations, 1.0 * design.basis_of])
            identity["another readout"] = outline(design.readout)
        return identity

    def _unused(self) -> dict[str, str]:
        if self._counts is None:
            return {"rank": "it applies to Counts, and these are states"}
        unused = dict.fromkeys(("device", "shots"), "the counts are measured already")
        unused["loss"] = "counts are fitted by their likelihood"
        if not self._architecture_given():
            unused["init"] = "it applies to a network of your own, such as with hidden_widths"
        if self.warm_start and self.__sklearn_is_fitted__() and "rank" not in self._choices:
            unused["rank"] = "it goes on from a network; call fit with warm_start=False"
        return unused

    def _shown(self, result: TrainingResult) -> TrainingResult:
        return result if self._counts is None else with_networks(result)

    def _judge(self, result: TrainingResult) -> None:
        """Put the network in place of the model that was trained, and test the fit."""
        model, design = self.model_, self._design()
        self.model_ = model.network if isinstance(model, KrausModel) else model
        self.rank_: int = model.rank if isinstance(model, KrausModel) else len(model.kraus())
        self.p_value_ = nan
        if result.stop_reason is StopReason.INTERRUPTED:
            return
        try:
            self.p_value_ = p_value(model, design, _SIGNIFICANCE, copy.deepcopy(self._rng))
        except KeyboardInterrupt:
            warn("The fit is whole, but its test was interrupted, so p_value_ is NaN.")

    def _report(self, result: TrainingResult, expected_to_converge: bool) -> Self:
        """The warnings come last, so that the fit is kept even where they are errors."""
        if self._counts is not None:
            if self.p_value_ < _SIGNIFICANCE:
                _warn_of_misfit(self.p_value_, self._counts)
            advice = "Other channels explain the counts as well. Measure more settings"
            if self.rank is None and not self._architecture_given():
                advice += ", or assume a low rank, as with rank='auto'"
            _warn_if_undetermined(self._design(), f"{advice}.")
        return super()._report(result, expected_to_converge)


def _warn_of_misfit(p: float, counts: Counts) -> None:
    readout = "not given as readout=" if counts.readout is None else "not those of readout="
    warn(
        f"No channel explains these counts (p_value_ is {p:.2g}), so the fit and its intervals may "
        "mislead. Likely causes are drift during the experiment, errors in the preparations or "
        f"the bases, readout errors that are {readout}, leakage, and labels in another order of "
        "qubits."
    )


def _warn_if_undetermined(design: Design, consequence: str) -> None:
    n_fixed, n_all = count_determined(design)
    if n_fixed < n_all:
        warn(
            f"The settings do not determine the channel: they fix at most {n_fixed:,} of its "
            f"{n_all:,} parameters. {consequence}"
        )
