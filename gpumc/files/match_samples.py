"""Matching the table's samples with the sheet's, by name."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from gpumc.errors import InputError
from gpumc.files.names import fold, pair_up, spellings, tidy
from gpumc.files.sheet import Sheet
from gpumc.wording import counted, listing, quoted


@dataclass(frozen=True, eq=False)
class NameColumn:
    """A column of the sheet that may hold the samples' names."""

    sheet: Sheet
    title: str
    cells: list[str]
    typed: Mapping[str, str] = field(default_factory=dict)  # of the cells that were `renamed`

    def renamed(self, names: Mapping[str, str]) -> "NameColumn":
        """Return this column with the table's names for its own, which `names` has folded."""
        cells = [names.get(fold(cell), cell) for cell in self.cells]
        typed = {new: old for new, old in zip(cells, self.cells, strict=True) if new != old}
        return NameColumn(self.sheet, self.title, cells, typed)

    def _with_affixes(self, samples: Sequence[str]) -> list[str]:
        found = [sample for sample in samples if fold(sample) in self.typed]
        return [
            f"Matched {counted(len(found), 'name')} by the part that the table and the sheet "
            f"share, such as {quoted(sample)} with {quoted(self.typed[fold(sample)])}."
            for sample in found[:1]
        ]

    @cached_property
    def names(self) -> list[str]:
        """The different names, in the sheet's order."""
        return list(dict.fromkeys(filter(None, map(tidy, self.cells))))

    @cached_property
    def spellings(self) -> set[str]:
        """The folded forms that these names may have in the table."""
        return spellings(self.names)

    def listed(self, names: Sequence[str]) -> list[int]:
        """Return which of the table's names are in the sheet."""
        pairs = pair_up(names, self.names)
        return [at for at, name in enumerate(names) if name in pairs]

    def check_unlisted(
        self, unlisted: Sequence[str], names: Sequence[str], table: str, drop: bool
    ) -> list[str]:
        """Refuse samples that the sheet lacks or, with `drop`, return the note on them."""
        if not unlisted:
            return []
        samples = f"{counted(len(unlisted), 'sample')} of {table}"
        if drop:
            return [f"Left out {samples} that {self.sheet.name} lacks: {listing(unlisted)}."]
        absent = self._absent(names)
        raise InputError(
            f"{self.sheet.name} lacks {samples}: {listing(unlisted)}. "
            + (f"It lists {listing(absent)}, which the table lacks. " if absent else "")
            + "Complete the sheet, or give --drop-unlisted to leave out what it does not list."
        )

    def _absent(self, names: Sequence[str]) -> list[str]:
        present = set(pair_up(names, self.names).values())
        return [name for name in self.names if name not in present]

    def entries(
        self, samples: Sequence[str], asked: Sequence[str], table: str, notes: list[str]
    ) -> list[int]:
        """Return the sheet's row for each of the table's listed samples."""
        pairs = pair_up(samples, self.names)
        partners = [pairs[sample] for sample in samples]
        if twice := [name for name, times in Counter(partners).items() if times > 1]:
            raise InputError(
                f"{table} has more than one sample named {listing(twice)}. "
                "Give each a name of its own, there and in the sheet."
            )
        rows = defaultdict(list)
        for at, cell in enumerate(self.cells):
            rows[tidy(cell)].append(at)
        self._check_repeats(partners, asked, notes)
        if absent := self._absent(samples):
            notes.append(
                f"Left out {counted(len(absent), 'sample')} of {self.sheet.name} that {table} "
                f"lacks: {listing(absent)}."
            )
        if renamed := [sample for sample in samples if fold(sample) != fold(pairs[sample])]:
            notes.append(
                f"Matched {counted(len(renamed), 'name')} as R rewrites them, such as "
                f"{quoted(renamed[0])} with {quoted(pairs[renamed[0]])}."
            )
        notes += self._with_affixes(samples)
        return [rows[name][0] for name in partners]

    def _check_repeats(self, partners: list[str], asked: Sequence[str], notes: list[str]) -> None:
        """Allow a sample to be listed twice, as for two sequencing runs, if its labels agree."""
        times = Counter(map(tidy, self.cells))
        repeated = [name for name in partners if times[name] > 1]
        if not repeated:
            return
        for title in asked:
            labels: defaultdict[str, dict[str, str]] = defaultdict(dict)
            for name, label in zip(self.cells, self.sheet.column(title), strict=True):
                labels[tidy(name)][fold(label)] = tidy(label)
            for name in repeated:
                if len(labels[name]) > 1:
                    raise InputError(
                        f"{self.sheet.name} lists the sample {quoted(name)} more than once, with "
                        f"{listing(list(labels[name].values()))} in column {quoted(title)}. "
                        "Keep one row."
                    )
        notes.append(f"{self.sheet.name} lists {listing(repeated)} more than once; used once.")


def name_columns(sheets: Sequence[Sheet], title: str | None) -> list[NameColumn]:
    """Return the columns that could name the samples: `title`, or those that seldom repeat."""
    if title is not None:
        having = [sheet for sheet in sheets if fold(title) in map(fold, sheet.header)]
        return [NameColumn(sheet, title, sheet.column(title)) for sheet in having or sheets[:1]]
    every = [
        NameColumn(sheet, title, cells)
        for sheet in sheets
        for title, cells in zip(sheet.header, sheet.columns, strict=True)
    ]
    first = next((name_column for name_column in every if name_column.names), None)
    if first is None:
        raise InputError(f"{sheets[0].name} lists no samples. Give it a row for each.")
    return [r for r in every if r is first or 2 * len(r.names) > sum(map(bool, map(tidy, r.cells)))]
