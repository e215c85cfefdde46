"""The description of a stream that `bci info` prints."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from bcitools.core import chain, events
from bcitools.core.channels import Point
from bcitools.core.meta import InputFile
from bcitools.core.origin import ENTITIES, values_of
from bcitools.core.recipe import as_pipe, command_lines, stages
from bcitools.core.serial import OPTIONAL, Spec, jsonable
from bcitools.core.streams import Average, Epochs, Features, Recording, Result, Signals, Stream, TrialStream
from bcitools.errors import listing, plural
from bcitools.layout.report import Document, Rows, Table, counts_text, labelled_rows
from bcitools.prepare.signal_quality import ChannelQuality
from bcitools.results.quality import quality_table, ring_blocks

MOST_FINDINGS = 24
MOST_ORIGINS = 12
UNITS = {"latency": " (s)", "time": " (s)", "span": " (s)", "frequency": " (Hz)", "band": " (Hz)"}


@dataclass(frozen=True)
class HistoryEntry:
    """One step of a stream's history, with its parameters, a description and its command line."""

    name: str
    params: Spec
    supervised: bool
    text: str
    command: str


def history_of(data: Stream) -> list[HistoryEntry]:
    """Return an entry for each step that made the stream, in order."""
    lines = zip(data.history, command_lines(data.history), strict=True)
    return [
        HistoryEntry(fitted.name, fitted.params, fitted.supervised, chain.describe(fitted), line)
        for fitted, line in lines
    ]


@dataclass(eq=False, repr=False)
class OriginSummary:
    """One source file of a stream: whose it is, its bad channels, and how many trials came from it."""

    subject: str | None
    session: str | None
    task: str | None
    acquisition: str | None
    run: str | None
    file: str | None
    guessed: bool
    bad_channels: list[str] | None = field(metadata=OPTIONAL)
    n_trials: int | None = field(metadata=OPTIONAL)


def _holdings(data: Stream) -> list[OriginSummary]:
    holdings = []
    for origin, count in Counter(data.origins).items():
        names = {name: getattr(origin, name) or None for name in (*ENTITIES, "file")}
        n_trials = count if isinstance(data, TrialStream) else None
        bad = [c.name for c in data.channels if c.is_bad_in(origin.key)] if isinstance(data, Signals) else None
        holdings.append(OriginSummary(**names, guessed=bool(origin.guess), bad_channels=bad, n_trials=n_trials))
    return holdings


@dataclass(frozen=True)
class StrictReaderCheck:
    """Whether a strict reader accepted a file, and if not, why."""

    reader: str
    accepted: bool
    reason: str | None

    def __str__(self) -> str:
        return f"{self.reader} accepts it" if self.accepted else f"{self.reader} refuses it: {self.reason}"


@dataclass
class Description:
    """Everything that `bci info` says about a stream. The field names are the keys of its JSON."""

    file: str | None = field(default=None, metadata=OPTIONAL)  # given when there are several
    kind: str = ""
    sfreq: float | None = None
    channels: list[str] | None = None
    n_samples: int | None = None
    n_trials: int | None = None
    events: dict[str, int] = field(default_factory=dict)
    subjects: list[str] = field(default_factory=list)
    sessions: list[str] = field(default_factory=list)
    tasks: list[str] = field(default_factory=list)
    origins: list[OriginSummary] = field(default_factory=list)
    units: list[str] | None = field(default=None, metadata=OPTIONAL)
    types: list[str] | None = field(default=None, metadata=OPTIONAL)
    bad_channels: list[str] | None = field(default=None, metadata=OPTIONAL)
    positions: dict[str, Point] | None = field(default=None, metadata=OPTIONAL)
    tmin: float | None = field(default=None, metadata=OPTIONAL)
    duration: float | None = field(default=None, metadata=OPTIONAL)
    n_runs: int | None = field(default=None, metadata=OPTIONAL)
    feature_names: list[str] | None = field(default=None, metadata=OPTIONAL)
    measure: str | None = field(default=None, metadata=OPTIONAL)
    baseline: Sequence[float] | None = field(default=None, metadata=OPTIONAL)
    over_people: int | None = field(default=None, metadata=OPTIONAL)
    findings: list[Spec] | None = field(default=None, metadata=OPTIONAL)
    history: list[HistoryEntry] = field(default_factory=list)
    recipe: str | None = None
    mains: float | None = field(default=None, metadata=OPTIONAL)
    start: str | None = field(default=None, metadata=OPTIONAL)
    acquisition: Spec | None = field(default=None, metadata=OPTIONAL)
    sources: list[InputFile] = field(default_factory=list)
    dropped: dict[str, int] | None = field(default=None, metadata=OPTIONAL)
    simulated: Spec | bool | None = field(default=None, metadata=OPTIONAL)
    quality: list[ChannelQuality] | None = field(default=None, metadata=OPTIONAL)
    check: StrictReaderCheck | None = field(default=None, metadata=OPTIONAL)

    def rows(self) -> Rows:
        """Return the description as labelled rows, leaving out those that do not apply."""
        rows: Rows = [("file", self.file)] if self.file else []
        rows.append(("kind", f"{self.kind}, simulated" if self.simulated else self.kind))
        if self.sources:
            rows.append(("from", listing((source.name for source in self.sources), 6)))
        rows += self._origin_rows()
        if self.acquisition:
            rows += labelled_rows("acquired", self._how_acquired(self.acquisition))
        if self.n_trials is not None:
            rows.append(("trials", f"{self.n_trials:,}"))
        if self.measure:
            grand = f", the grand average of {self.over_people} people" if self.over_people else ""
            change = (
                f", as a change from the baseline of {self.baseline[0]:g} to {self.baseline[1]:g} s"
                if self.baseline
                else ""
            )
            rows += [("measure", self.measure + grand + change), ("channels", listing(self.channels or (), 12))]
        elif self.sfreq:
            rows += [("time", self._time()), *labelled_rows("channels", self._channel_groups())]
        if self.bad_channels:
            rows.append(("marked bad", listing(map(self._where_bad, self.bad_channels), 12)))
        if self.mains:
            rows.append(("mains", f"{self.mains:g} Hz"))
        if self.positions:
            rows.append(("positions", f"stated for {plural(len(self.positions), 'channel')}"))
        if self.feature_names is not None:
            rows.append(("features", f"{len(self.feature_names):,}: {listing(self.feature_names, 6)}"))
        rows.append(("events" if self.kind == Recording.kind else "labels", counts_text(self.events)))
        if self.findings:
            rows += _finding_rows(self.findings)
        if self.dropped:
            rows.append(("dropped", counts_text(self.dropped)))
        rows += labelled_rows("history", [entry.command for entry in self.history])
        if self.recipe and self.recipe != " | ".join(entry.command for entry in self.history):
            rows.append(("recipe", self.recipe))
        if self.check:
            rows.append(("strict reader", str(self.check)))
        return rows

    def _how_acquired(self, acquisition: Spec) -> list[str]:
        when = f" at {self.start}" if self.start else ""
        seed = f", with seed {acquisition['seed']}" if "seed" in acquisition else ""
        lines = [f"from {acquisition['device']}{when}{seed}"]
        for part in ("rig", "protocol"):
            settings = [
                f"{name} {json.dumps(value, ensure_ascii=False)}" for name, value in acquisition.get(part, {}).items()
            ]
            if settings:
                lines.append(f"{part}: {'; '.join(settings)}")
        return lines

    def document(self) -> Document:
        """Return the rows, followed by the tables of channel quality if that was measured."""
        rows = self.rows()
        if self.quality is None:
            return [rows]
        faulty = sum(1 for each in self.quality if each.problems)
        return [
            rows,
            quality_table(self.quality),
            *ring_blocks(self.quality),
            f"{faulty} of {len(self.quality)} channels have problems",
        ]

    def _origin_rows(self) -> Rows:
        """Describe the subjects, sessions and tasks: in a line for one file, or a table for several."""
        shown = [name for name in ENTITIES if any(getattr(each, name) for each in self.origins)]
        if not shown:
            return []
        is_guess = any(each.guessed for each in self.origins)
        remark = " (guessed from file names; set them with bci convert --names)" if is_guess else ""
        if len(self.origins) == 1:
            return [("origin", listing(f"{name} {getattr(self.origins[0], name)}" for name in shown) + remark)]
        rows: Rows = []
        if self.subjects:
            rows.append(("subjects", f"{len(self.subjects)}: {listing(self.subjects, 20)}{remark}"))
        shown += ["file", "n_trials"] if self.n_trials is not None else ["file"]
        body = [[getattr(each, name) for name in shown] for each in self.origins[:MOST_ORIGINS]]
        rows.append(("origins", Table([[name.removeprefix("n_") for name in shown], *body])))
        if len(self.origins) > MOST_ORIGINS:
            rows.append(("", f"and {len(self.origins) - MOST_ORIGINS} more, which --json lists"))
        return rows

    def _where_bad(self, name: str) -> str:
        files = [each.file for each in self.origins if name in (each.bad_channels or ())]
        return name if len(files) in (0, len(self.origins)) else f"{name} (in {listing(files, 2)})"

    def _time(self) -> str:
        start = "" if self.tmin is None else f" from {self.tmin:g} s"
        runs = f", {self.n_runs} runs" if (self.n_runs or 1) > 1 else ""
        return f"{self.duration:g} s{start}, {plural(self.n_samples or 0, 'sample')} at {self.sfreq:g} Hz{runs}"

    def _channel_groups(self) -> list[str]:
        groups: dict[str, list[str]] = {}
        for name, kind, unit in zip(self.channels or (), self.types or (), self.units or (), strict=True):
            groups.setdefault(f"{kind.upper()} ({unit or 'no unit'})", []).append(name)
        return [f"{len(names)} {title}: {listing(names, 12)}" for title, names in groups.items()]


def description_of(data: Stream) -> Description:
    """Describe a stream. A recording of unknown length is read to its end, to count its samples."""
    info = Description(kind=data.kind, history=history_of(data), sources=data.meta.sources)
    info.dropped = data.meta.dropped or None
    info.recipe = as_pipe(stages(data)) or None
    info.mains = data.meta.mains
    if data.meta.acquisition and isinstance(data, Recording):
        info.start, info.acquisition = data.meta.start, data.meta.acquisition
    info.simulated = data.meta.simulated
    if isinstance(data, Signals):
        info.sfreq = data.sfreq or None
        info.channels = data.names
        info.units = [channel.unit for channel in data.channels]
        info.types = [channel.type for channel in data.channels]
        info.bad_channels = [channel.name for channel in data.channels if channel.bad]
        info.positions = {channel.name: channel.position for channel in data.channels if channel.position} or None
    if isinstance(data, Recording):
        info.n_samples = sum(map(len, data.blocks())) if data.n_samples is None else data.n_samples
        info.duration = info.n_samples / data.sfreq if info.n_samples else 0.0
        info.n_runs = len(data.runs)
        info.events = events.counts(event.label for event in data.events)
    if isinstance(data, Epochs | Features | Result):
        info.n_trials = len(data.trials)
        info.events = events.counts(filter(None, data.labels.tolist()))
    if isinstance(data, Epochs):
        info.n_samples = data.data.shape[2]
        info.tmin = data.tmin
        info.duration = data.tmax - data.tmin
    if isinstance(data, Features):
        info.feature_names = data.feature_names
    if isinstance(data, Average):
        info.measure = data.measure
        info.baseline, info.over_people = data.meta.baseline, data.meta.over_people
        info.events = dict(zip(data.classes.tolist(), data.counts.tolist(), strict=True))
        info.findings = jsonable(data.meta.findings)
    info.origins = _holdings(data)
    info.subjects, info.sessions, info.tasks = (
        values_of(data.origins, name) for name in ("subject", "session", "task")
    )
    return info


def _finding_rows(findings: Sequence[Spec]) -> Rows:
    """Return a table of an average's peaks. If there are many, it has only the largest."""
    sizes = [abs(row.get("amplitude") or row.get("mean_change") or 0) for row in findings]
    largest = sorted(range(len(findings)), key=lambda i: -sizes[i])[:MOST_FINDINGS]
    head = [name.replace("_", " ") + UNITS.get(name, "") for name in findings[0]]
    if "mean_change" in findings[0]:
        head[head.index("change")] = "lowest change"
    body = [[_cell(name, value) for name, value in findings[i].items()] for i in sorted(largest)]
    rows: Rows = [("found", Table([head, *body]))]
    if len(findings) > MOST_FINDINGS:
        rows.append(("", f"and {len(findings) - MOST_FINDINGS} smaller ones, which --json lists"))
    return rows


def _cell(name: str, value: str | float | list[float] | None) -> str:
    if value is None:
        return "none"
    if isinstance(value, list):
        return " to ".join(_cell(name, each) for each in value)
    if isinstance(value, str):
        return value
    return f"{value:+.0%}" if "change" in name else f"{value:.3g}"
