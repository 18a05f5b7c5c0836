"""What is known of each independent part, and what that says of the whole."""

import math
from dataclasses import dataclass, field

from qbb.binary.bounds.certificate import CertifiedBound
from qbb.binary.form.standard import StandardForm
from qbb.model.arrays import Floats
from qbb.model.options import DEFAULT_GAP, Options
from qbb.model.result import Progress, RootBounds, Status
from qbb.presolve.state import Granularity
from qbb.runtime.limits import Limits
from qbb.runtime.reporter import Listeners, Reporter

_NO_GAP = 1e-6  # a continuous gap too small to tell from the bounds' tolerance


@dataclass(eq=False)
class Account:
    """One part. `value` and `bound` are turned so that lower is better."""

    form: StandardForm
    start: Floats | None
    bound: float
    value: float = math.inf
    x: Floats | None = None
    status: Status | None = None  # how its last search ended
    tolerance: float = math.inf  # the absolute gap that its last search aimed at
    open_nodes: int = 0
    root: RootBounds = field(default_factory=RootBounds)
    certified: list[CertifiedBound] = field(
        default_factory=list
    )  # the best, if the run writes a proof

    @property
    def size(self) -> int:
        return self.form.c.size


def relative_tolerance(options: Options, granularity: Granularity) -> float:
    """The default gap never costs a unit of an integral objective."""
    return (
        0.0 if granularity.integral and options.gap <= DEFAULT_GAP else min(float(options.gap), 1.0)
    )


class Ledger:
    def __init__(
        self,
        accounts: list[Account],
        offset: float,
        granularity: Granularity,
        limits: Limits,
        listeners: Listeners,
    ) -> None:
        self.accounts, self._granularity = accounts, granularity
        self._limits, self._reporter = limits, Reporter(limits, listeners)
        self.sense = math.copysign(1.0, accounts[0].form.scale)
        self._offset = self.sense * offset
        self.nodes = 0
        self.history = self._reporter.history

    def enter(self, account: Account, now: Progress, nodes_before: int) -> None:
        """Take in a report on one part."""
        if now.objective is not None:
            account.value = min(account.value, self.sense * now.objective)
        account.bound = min(max(account.bound, self.sense * now.bound), account.value)
        account.open_nodes, self.nodes = now.open_nodes, nodes_before + now.nodes

    def value(self) -> float:
        return math.fsum([self._offset, *(account.value for account in self.accounts)])

    def distance(self) -> float:
        """From the bound to the incumbent."""
        if self.value() == math.inf:
            return math.inf
        return math.fsum(account.value - account.bound for account in self.accounts)

    def allowed(self, options: Options) -> float:
        """The distance that counts as optimal at the present incumbent."""
        value = self.value()
        size = self._divisor(value if value < math.inf else 0.0)
        relative = relative_tolerance(options, self._granularity) * size
        return max(0.999 * relative, float(options.abs_gap))  # rounding cannot report more

    def progress(self) -> Progress:
        value = self.value()
        bound = math.fsum([self._offset, *(account.bound for account in self.accounts)])
        return Progress(
            seconds=self._limits.seconds(),
            nodes=self.nodes,
            open_nodes=sum(account.open_nodes for account in self.accounts),
            objective=self.sense * value + 0.0 if value < math.inf else None,
            bound=self.sense * bound + 0.0,
            gap=self.distance() / self._divisor(value) if value < math.inf else math.inf,
        )

    def report(self, always: bool = False) -> None:
        self._reporter.tell(self.progress(), always)

    def root(self) -> RootBounds:
        """The sums of the parts' roots, under the name of the largest one's reformulation. A part
        whose root was never reached adds its present bound and value."""
        rooted = [account for account in self.accounts if account.root.continuous is not None]
        if not rooted:
            return RootBounds()

        def total(*names: str, otherwise: str) -> float:
            terms = [self._offset]
            for account in self.accounts:
                known = [v for name in names if (v := getattr(account.root, name)) is not None]
                terms.append(self.sense * known[0] if known else getattr(account, otherwise))
            return math.fsum(terms)

        continuous = total("continuous", otherwise="bound")
        hull = total("chr", "continuous", otherwise="bound")
        value = total("incumbent", otherwise="value")
        found, has_hull = value < math.inf, any(a.root.chr is not None for a in rooted)
        wide, narrow = (
            max(value - bound, 0.0) / self._divisor(value) for bound in (continuous, hull)
        )
        closed = 1.0 - narrow / wide if wide > _NO_GAP else 0.0
        return RootBounds(
            reformulation=max(rooted, key=lambda account: account.size).root.reformulation,
            continuous=self.sense * continuous,
            chr=self.sense * hull if has_hull else None,
            chr_converged=all(account.root.chr_converged for account in self.accounts),
            incumbent=self.sense * value if found else None,
            continuous_gap=wide if found else None,
            chr_gap=narrow if found and has_hull else None,
            gap_improvement=closed if found and has_hull else None,
            sdp_iterations=sum(account.root.sdp_iterations for account in rooted),
        )

    def _divisor(self, value: float) -> float:
        return max(abs(value), self._granularity.smallest)
