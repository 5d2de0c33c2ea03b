"""What a design costs. `make bench-memory` holds the estimates against real peaks and times.

Small factors are rough counts of a kernel's arrays or of its passes over them. A value takes 8 bytes.
"""

from dataclasses import dataclass

from paleocloud.analysis import eofs
from paleocloud.analysis.design.chance import SHIFTS, chance_realisations
from paleocloud.analysis.design.layout import Layout, Model, bootstrap_for
from paleocloud.analysis.design.solve import bootstrap_and_algorithm, target_rows
from paleocloud.analysis.job import FLOPS, NUMBA_BYTES
from paleocloud.kernels.bootstrap import Bootstrap
from paleocloud.kernels.design.algorithms import STATIONS_BLOCK, Algorithm
from paleocloud.kernels.design.tally import BINS
from paleocloud.prepare.fields.field import Field, rows_a_tile
from paleocloud.study.validate import DesignChecks

_TAPERING = 7  # arrays alive while a taper is evaluated
_VALUES = 1e9  # that one core takes through memory in a second
_VALUES_READ = 5e7  # that one core reads from a staged field in a second
_CALL_SECONDS = 3e-4  # the fixed cost of one pick in a block of realisations
_DRAW_SECONDS = 4e-5  # of one realisation of a network's noise
_STATION_SECONDS = 1e-5  # the fixed cost of one pick in one realisation of the station design


@dataclass(frozen=True)
class Costs:
    """Of one model. `rows` are the target's as the search holds it, and `cells` those of its fields."""

    layout: Layout
    model: Model
    bootstrap: Bootstrap
    algorithm: Algorithm
    rows: int
    cells: int
    sites: int
    steps: int
    records: int

    @classmethod
    def of(cls, layout: Layout, model: Model) -> "Costs":
        rules, search, steps = layout.rules, layout.search, len(model.first.steps)
        rows = target_rows(layout, model)
        if search.localisation_km is None:
            rows = min(rows, steps, (search.modes or steps) * len(layout.targets))
        cells = sum(int(field.valid.sum()) for field in model.fields_of(layout.targets))
        records = len(rules.existing) + rules.most_picks
        sizes = rows, cells, len(rules.cost), steps, records
        return cls(layout, model, *bootstrap_and_algorithm(layout, model), *sizes)

    @property
    def kept(self) -> float:
        """The bytes of the realisations. Swaps keep a copy of small ones to start again from."""
        spare = self.layout.design.swaps and self.algorithm.name == "site-space"
        return (1 + spare) * self.bootstrap.count * self.algorithm.bytes_each

    @property
    def _block(self) -> int:
        return min(self.algorithm.block_size, self.bootstrap.count)

    @property
    def _by_chance(self) -> int:
        return max(chance_realisations(self.bootstrap, self.algorithm), 1)

    @property
    def _turns(self) -> int:
        return len(self.layout.targets) if self.layout.search.own_picks else 1

    @property
    def _tapers(self) -> int:
        localised = self.layout.search.localisation_km is not None
        return localised * self.sites * (self.rows + self.sites)

    @property
    def resident_bytes(self) -> float:
        """The bytes of the problem, and of its copy in tiles, which every worker has."""
        series = self._turns * (self.rows + self.sites) * self.steps
        streamed = self.algorithm.thinning > 1
        tiled = (self.rows * self.steps + self._tapers) / 2 if streamed else self._tapers
        return 8 * (series + self._tapers + tiled)

    def working(self, validated: bool) -> float:
        """The most bytes that any task needs beside those."""
        search, fields = self.layout.search, self.model.fields.values()
        # A tile as stored, its valid cells, their anomalies, those weighted, and the tile before.
        reading = 5 * max(_tile(field) for field in fields)
        at_sites = (1 + len(self.model.cells)) * self.sites * self.steps
        if search.modes:
            target = max(map(eofs.memory, self.model.fields_of(self.layout.targets))) / 8
        elif self._tapers:
            target = max(self.rows * self.steps, (_TAPERING - 2) * self._tapers)
        else:  # the Gram matrix, and what its eigenvectors take
            target = 4 * self.steps**2 * (self.rows == self.steps)
        tasks = (reading + max(target, at_sites), self._searching(), self._own_picks())
        return 8 * max(*tasks, validated * self._assessing())

    def _searching(self) -> float:
        rows, sites, steps, block = self.rows, self.sites, self.steps, self._block
        if self.algorithm.name == "site-space":
            building: float = 3 * block * sites * steps
        elif self.algorithm.name == "ensemble-space":
            building = 2 * rows * sites + sites * steps
        elif self.algorithm.name == "short-records":
            building = block * self.algorithm.bytes_each / 8
        else:  # a pass has about ten numbers for each record at each site
            building = block * sites * (10 * self.records + steps) * (self.algorithm.thinning > 1)
        chance = self._by_chance * self.algorithm.bytes_each / 8
        return building + chance + rows * steps + self._tapers

    def _own_picks(self) -> float:
        """Standardised series and their tiles, again for the search by chance; a block; the tallies."""
        if not self.layout.search.own_picks:
            return 0
        block = min(STATIONS_BLOCK, max(self.layout.search.realisations, 1))
        series = self.sites * (1.5 * self.steps + max(block, 1.5 * self.steps))
        return self._turns * (series + BINS * self.records) + self.sites * self.records / 2

    def _assessing(self) -> float:
        """The fields in all years; then either the band's copies of two folds, or a network's gains."""
        gains = (3 + _TAPERING * bool(self._tapers)) * self.records
        years = self.model.first.data.sizes["time"]
        return self.cells * (years + max(4 * self.steps, years - self.steps + gains))

    def seconds(self, validation: DesignChecks | None) -> float:
        layout, (start, pick) = self.layout, self._realisation_seconds()
        count, blocks = self.bootstrap.count, self.bootstrap.count / self._block
        searches = 1 + self.records * layout.design.swaps
        if self.algorithm.ordered and layout.design.worth:
            searches += len(layout.rules.existing)
        shifts = 0 if validation else 1 if self.algorithm.ordered else len(SHIFTS)
        realisations = searches * count + shifts * self._by_chance
        calls = _CALL_SECONDS * self.records * (searches * blocks + shifts)
        starts = count if self.algorithm.name == "site-space" else realisations
        searching = starts * start + realisations * self.records * pick + calls
        values = self.cells * self.steps
        reading = (6 if layout.search.modes else 3) * values / _VALUES_READ
        gram = (values + 10 * min(self.cells, self.steps) ** 2) * self.steps / FLOPS
        if layout.search.modes and self.cells >= self.steps:  # only a few eigenvectors
            gram = values * self.steps / FLOPS
        networks = 3 + self.records + validation.random_networks if validation else 0
        draws = _DRAW_SECONDS * validation.realisations if validation else 0
        assessing = networks * (draws + 4 * values * self.records / FLOPS + 3 * values / _VALUES)
        searching += self._own_picks_seconds()
        return reading + gram * (not self._tapers) + searching + assessing

    def _realisation_seconds(self) -> tuple[float, float]:
        """To start one, and for each pick."""
        rows, sites, steps, name = self.rows, self.sites, self.steps, self.algorithm.name
        product, kept = 2 * rows * sites * steps / FLOPS, self.algorithm.bytes_each / 8 / _VALUES
        if name == "site-space":
            return 3 * product + 5 * sites * steps / _VALUES, sites * (20 + self.records) / _VALUES
        if name == "ensemble-space":
            return product + sites * steps / _VALUES, 4 * (sites + rows) * steps / FLOPS + 5 * kept
        if name == "short-records":
            return 3 * kept, product + 5 * kept
        if self.algorithm.thinning > 1:  # single precision, in cache; often two passes
            return product / 2, kept + 3.5 * rows * sites / FLOPS
        return product + kept, kept

    def _own_picks_seconds(self) -> float:
        search = self.layout.search
        if not search.own_picks:
            return 0
        bootstrap = bootstrap_for(search, self.model.first, self.layout.seed)
        correlated = self.layout.design.error_correlation
        products = 4 * self.steps + 20 * self.records if correlated else bootstrap.size
        passes = bootstrap.count * self._turns * (2 + self.records)
        return passes * (_STATION_SECONDS + self.sites * products / FLOPS)


def memory(models: list[Costs], validated: bool) -> float:
    """The bytes of a worker's largest task, with the problems that it holds."""
    first = models[0]
    compiled = first.layout.search.own_picks or first.algorithm.name == "localised"
    working = max(model.working(validated) for model in models)
    return compiled * NUMBA_BYTES + sum(model.resident_bytes for model in models) + working


def _tile(field: Field) -> int:
    shape = (field.data.sizes["time"], *field.shape)
    return rows_a_tile(shape) * shape[0] * field.valid.size // shape[1]
