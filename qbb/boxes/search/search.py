"""The search of a problem with general integers or continuous variables, as the driver sees it."""

import math

from qbb.boxes.form.convex import BoxObjective, Product, Square, Switch
from qbb.boxes.form.model import Box
from qbb.boxes.reformulation.convexify import NeedsBoundsError, convexify
from qbb.boxes.search.effort import QcrRounds, first_tree, grow, shared_tree
from qbb.boxes.search.first_root import first_root
from qbb.boxes.search.root import BoxRoot
from qbb.boxes.search.state import BoxState
from qbb.boxes.search.unbounded import certify_ray
from qbb.model.arrays import Floats
from qbb.model.problem import fingerprint
from qbb.tree.checkpoint import SavedSearch

_ROOT_WORK = 20_000  # a generous guess, for each variable and each entry of Q and the rows


class BoxSearch(BoxState):
    """The stages of the search in their order, and what it saves in a checkpoint."""

    _rounds: QcrRounds | None = None

    @property
    def work(self) -> float:
        return self.driver.work + _ROOT_WORK * (self.size + self.model.Q.nnz + self.model.A.nnz)

    def run(self, start: Floats | None) -> None:
        try:
            self._run(start)
        except NeedsBoundsError:
            if not self.limits.reached():  # otherwise there was no time to derive them
                raise
        finally:
            self.certify_tree_bound()

    def _run(self, start: Floats | None) -> None:
        if start is not None and not self.worker.by_oracle:
            self.pool.offer_near(start)
        if (saved := self.driver.restore()) is not None:
            self._rounds = self._resume(saved)
        elif (shared := self.driver.shared_root()) is not None:
            self._rounds = shared_tree(self, shared)
        elif (root := first_root(self, start)) is not None:
            self._rounds = first_tree(self, root)
        if self._rounds is not None:
            grow(self, self._rounds)
        if self.tree is not None and self.tree.ray is not None:
            certify_ray(self, self.tree.ray)

    def key(self) -> str:
        return fingerprint(self.model.problem)[:32]

    def snapshot(self) -> SavedSearch | None:
        rounds = self._rounds
        if rounds is None or self.tree is None or self.tree.ray is not None:
            return None
        root = rounds.root
        saved = self.save_tree(self.worker.brancher.pseudocosts)
        saved.metadata |= {
            "products": root.convex.products,
            "switches": root.convex.switches,
            "squares": root.convex.squares,
            "name": root.convex.name,
            "groups": self.certificate.groups,
            "rounds": rounds.strengthener.rounds,
            "spent": rounds.next_at,
            "work": self.driver.work,
            "chr_work": root.chr_work,
            "bound": self.certificate.bound,
        }
        saved.arrays |= {
            "lo": root.box.lo,
            "hi": root.box.hi,
            "point": rounds.x,
            "slopes": rounds.strengthener.slopes,
        }
        return saved

    def _resume(self, saved: SavedSearch) -> QcrRounds:
        """Take up the root and the tree that `snapshot` saved."""
        metadata = saved.metadata
        box = Box(saved.arrays["lo"], saved.arrays["hi"])
        convex = BoxObjective(
            metadata["name"],
            products=[Product(*one) for one in metadata["products"]],
            switches=[Switch(*one) for one in metadata["switches"]],
            squares=[Square(*one) for one in metadata.get("squares", [])],
        )
        with self.limits.timing("root"):
            root = BoxRoot(self.worker, convex, box, self.proving)
            strengthener = root.new_strengthener(
                self.limits, convexify(self.model, *box), self.options.reformulation == "auto"
            )
        strengthener.rounds = metadata["rounds"]
        strengthener.slopes = saved.arrays["slopes"]
        root.chr_work = metadata["chr_work"]
        self.certificate.groups = metadata["groups"]
        self.driver.work = metadata["work"]
        nodes = self.take_saved_nodes(saved, self.worker.brancher.pseudocosts)
        self.find_symmetry(root)
        self.start_tree(root, nodes)
        if nodes is not None:
            self.restore_tree(saved)
            self.certificate.bound = -math.inf if self.proving else metadata["bound"]
        self.take_root_bound(root, strengthener.rounds)
        return QcrRounds(root, strengthener, saved.arrays["point"], metadata["spent"])
