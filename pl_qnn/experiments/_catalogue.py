"""Every experiment, by its name on the command line."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from pl_qnn._checks import suggestion
from pl_qnn.experiments import beer, heilman, liang, ours, zhao
from pl_qnn.experiments._result import Result
from pl_qnn.experiments._settings import Settings

PAPERS = {
    "beer": "Beer et al., arXiv:1902.10445",
    "heilman": "Heilman, 2022",
    "liang": "Liang et al., arXiv:2012.07772",
    "zhao": "Zhao and Gao, arXiv:1912.12660",
    "ours": "Our own experiment, from no paper",
}


class Experiment(NamedTuple):
    """A public function of a paper's module."""

    run: Callable[[Settings], Result]

    @property
    def paper(self) -> str:
        return self.run.__module__.rpartition(".")[2]

    @property
    def name(self) -> str:
        """Such as ``beer-figure-3a``. Its files have this name too."""
        return f"{self.paper}-{self.run.__name__.replace('_', '-')}"

    @property
    def summary(self) -> str:
        return (self.run.__doc__ or "").partition("\n")[0].replace("`", "")

    @property
    def reads_digits(self) -> bool:
        return self.run in (zhao.figure_4, zhao.table_2)


EXPERIMENTS = [
    Experiment(getattr(module, name))
    for module in (beer, heilman, liang, zhao, ours)
    for name in module.__all__
]


def select(names: Sequence[str]) -> list[Experiment]:
    """The experiments that these names of papers or experiments, or "all", stand for."""
    known = ["all", *PAPERS, *(experiment.name for experiment in EXPERIMENTS)]
    for name in names:
        if name not in known:
            raise ValueError(
                f"There is no experiment {name!r}.{suggestion(name, known)} Name all, "
                f"{', '.join(PAPERS)}, or one that --list shows."
            )
    return [each for each in EXPERIMENTS if {"all", each.paper, each.name} & set(names)]
