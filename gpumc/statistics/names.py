"""Finding a statistic by its name."""

from gpumc.statistics.anova import FisherF, KruskalWallis
from gpumc.statistics.base import Statistic
from gpumc.statistics.correlation import Pearson, Spearman
from gpumc.statistics.location import MeanDifference, StudentT, Wilcoxon
from gpumc.statistics.sam import SAM
from gpumc.statistics.welch import Welch

STATISTICS: dict[str, Statistic] = {
    statistic.name: statistic
    for statistic in (
        *(StudentT(), MeanDifference(), Wilcoxon(), Welch(), SAM()),
        *(FisherF(), KruskalWallis(), Pearson(), Spearman()),
    )
}
