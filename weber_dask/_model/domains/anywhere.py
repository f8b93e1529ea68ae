"""New centres may go to any place."""

from ..._arrays import Floats
from ..._metrics.metric import Metric
from .domain import Domain


class Anywhere(Domain):
    def project(self, centers: Floats, metric: Metric) -> Floats:
        return centers
