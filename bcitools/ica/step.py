"""The step behind `bci ica`, which outputs the components, or the channels with some components kept or removed."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np

from bcitools.core import channels, events
from bcitools.core.channels import Channel
from bcitools.core.command_words import flag, flags
from bcitools.core.fingerprint import digest
from bcitools.core.scope import Scope
from bcitools.core.step import require, steps_of
from bcitools.core.streams import SEVERAL_FITS, Epochs, Learned, Recording, Signals
from bcitools.electrodes.scalp import MOST_MAPS, scalp_maps, topomap_figure
from bcitools.errors import DataError, UsageError, listing, notify
from bcitools.head.names import name_key
from bcitools.ica import component_selection, delay_embedding
from bcitools.ica.component_preview import preview_arrays, preview_data
from bcitools.ica.decompose import Decomposition, usable_segments
from bcitools.layout.figure import FigureSpec, Lines, Series
from bcitools.maths import Array, Span
from bcitools.prepare.cut_trials import position_fingerprints
from bcitools.prepare.spatial import MixingMatrix, Spatial, spatial_filter_arrays, with_non_eeg_channels

RULES = ("blink", "template", "auto", "band", "none")
ALGORITHMS = {
    "fastica": "symmetric FastICA (Hyvärinen, 1999)",
    "kurtosis": "FastICA by deflation on the kurtosis (Hyvärinen, 1999)",
    "infomax": "extended Infomax (Lee et al., 1999), solved by Picard's method (Ablin et al., 2018)",
    "picard": "Picard (Ablin et al., 2018)",
    "sobi": "the joint diagonalisation of lagged covariances (Belouchrani et al., 1997)",
    "lsdiag": "least-squares joint diagonalisation (FFDiag) of SOBI's lagged covariances (Belouchrani et al., 1997)",
}


class Maps(NamedTuple):
    """A fitted decomposition's scalp maps and chosen components, for figures and templates."""

    channels: list[str]
    patterns: Array  # components × channels
    directions: Array | None
    chosen: list[int] | None  # None if the output is the components themselves
    sfreq: float
    preview: Learned  # a preview of the components' time courses and spectra, if one was saved
    reasons: Sequence[str] = ()  # for each chosen component, a sentence that says why it was chosen


@dataclass(frozen=True)
class Ica(Decomposition, Spatial):
    """ICA as a step. The fields are the options of `bci ica`.

    With `keep` or `remove`, the output is the channels, rebuilt from some of the components. Otherwise it is the
    components. The step is a matrix, or an FIR filter if there are `delays`.
    """

    name = "ica"
    keep: Sequence[int | str] = ()  # numbers from 1, or RULES
    remove: Sequence[int | str] = ()
    top: int = 3
    band: Span | None = None
    saved: bool = False  # taken from a file, and so never refitted

    def __post_init__(self) -> None:
        super().__post_init__()
        rules = {*self.keep, *self.remove}
        if self.keep and self.remove:
            raise UsageError("give --keep or --remove, not both")
        if ("band" in rules) != bool(self.band):
            raise UsageError("--band LOW HIGH must be given together with --keep band or --remove band")
        if self.delays > 1 and rules & {"blink", "template"}:
            raise UsageError(
                "blink and template cannot be used with --delays; choose components by number, auto or band"
            )

    def commands(self, learned: Learned) -> list[list[str]]:
        """Return the command that repeats the step, with FILE in place of a template or a saved decomposition."""
        renamed = {"temporal_channel", "temporal_event", "by_class", "saved", "template"}
        words = [self.name, *flags(self, renamed), *flag("temporal", self.temporal_channel or self.temporal_event)]
        if self.saved:
            words = [
                self.name,
                "--from",
                "FILE",
                *flag("keep", self.keep),
                *flag("remove", self.remove),
                *flag("band", self.band),
                *flags(self, {field.name for field in fields(self)} - {"top", "window", "keep_bad"}),
            ]
        return [words + flag("template", self.template and "FILE")]

    @property
    def _fate(self) -> str:
        """The word for what happens to a chosen component."""
        return "kept" if self.keep else "removed"

    @property
    def chooses_by_labels(self) -> bool:
        """Whether the choice of components depends on the trials' labels."""
        rules = {*self.keep, *self.remove}
        return "auto" in rules or ("template" in rules and self.template is None)

    @property
    def _local_numbers(self) -> list[int]:
        """The components that are chosen by a number that has a meaning only in this one decomposition."""
        numbers = [rule for rule in (*self.keep, *self.remove) if isinstance(rule, int)]
        is_first_fixed = bool(self.spatial or self.temporal_channel or self.temporal_event)
        return [] if self.spectral or (is_first_fixed and numbers == [1]) else numbers

    @property
    def scope(self) -> Scope:
        """What the step learns from, which depends on its constraint and on how the components are chosen."""
        learns_map = bool(self.spatial) and self.template is None
        if not self.saved and (self.chooses_by_labels or learns_map or self.by_class or self.temporal_event):
            return Scope.TRAINING
        if not (self.keep or self.remove):  # each output component must mean the same in every subject
            return Scope.ALL_SIGNAL
        return Scope.ONE_FILE if self.saved or self._local_numbers else Scope.OWN_SIGNAL

    def for_others(self, learned: Learned) -> Self:
        """Return the step for other recordings, without the component numbers that apply only to this one."""

        def general(rules: Sequence[int | str]) -> list[int | str]:
            if not rules:
                return []
            return [rule for rule in rules if rule not in self._local_numbers] or ["none"]

        return replace(self, keep=general(self.keep), remove=general(self.remove), saved=False)

    def check(self, data: Signals, learned: Learned | None) -> None:
        """Give a notice if one decomposition is about to be fitted to several subjects together."""
        if learned is None and self.scope in (Scope.ALL_SIGNAL, Scope.ONE_FILE) and len(data.subjects) > 1:
            notify(
                f"one ICA is fitted to all {len(data.subjects)} subjects, so that a component is the same in each; "
                "a rule such as --remove blink gives each person their own"
            )

    def mixture(self, learned: Learned) -> MixingMatrix | None:
        """Return the step as a matrix, or None if it is an FIR filter."""
        return None if "fir" in learned else super().mixture(learned)

    def maps(self, learned: Learned) -> Maps | None:
        """Return the scalp maps of the components, or None if they have none, as with `delays`."""
        if "fir" in learned or "patterns" not in learned:
            return None
        chosen = learned["chosen"].tolist() if "chosen" in learned else None
        preview = {
            name: value for name, value in learned.items() if name.startswith("shown.") and name != "shown.rules"
        }
        directions = learned.get("directions")
        names, sfreq = learned["channels"].tolist(), float(learned["sfreq"])
        return Maps(names, learned["patterns"], directions, chosen, sfreq, preview, self._reasons(learned))

    def _criterion(self, rule: int | str) -> str:
        """Return the words that complete "it …" to say why this rule chose a component."""
        band = self.band or (0, 0)
        criteria = {
            "blink": "was sparse in time and followed the EOG or the frontal channels, as blinks do",
            "band": f"had over half of its power in {band[0]:g}–{band[1]:g} Hz",
            "template": f"was among the {self.top} whose scalp maps best matched a template",
            "auto": f"was among the {self.top} in which the classes' means differed most",
        }
        return criteria.get(str(rule), "was chosen by number")

    def _reasons(self, learned: Learned) -> list[str]:
        """Return a sentence for each chosen component that says why it was kept or removed."""
        if "shown.rules" not in learned:  # files from early versions lack it
            return []
        pairs = zip(learned["chosen"].tolist(), learned["shown.rules"].tolist(), strict=True)
        return [f"IC{i + 1} was {self._fate} because it {self._criterion(rule)}" for i, rule in pairs]

    def method_text(self, learned: Learned) -> str:
        """Return the Methods sentences on the algorithm, any constraint, and how components were chosen."""
        algorithm = ALGORITHMS["sobi" if self.spectral else self.method]
        count = f" into {len(learned['patterns'])} components" if "patterns" in learned else ""
        constraints = {
            "a scalp map": self.spatial,
            "a time course": self.temporal_channel or self.temporal_event,
            "a frequency band": self.spectral or self.by_class,
        }
        constrained = "".join(f", constrained by {name}" for name, value in constraints.items() if value)
        delayed = f" of {self.delays} delayed copies" if self.delays > 1 else ""
        text = (
            f"The data were decomposed{count} by independent component analysis{delayed}, "
            f"with {algorithm}{constrained}."
        )
        rules = dict.fromkeys(self._criterion(rule) for rule in (*self.keep, *self.remove) if rule != "none")
        if rules:
            text += f" A component was {self._fate} if it {', or if it '.join(rules)}."
        return text

    @property
    def idle(self) -> set[str]:
        """The parameters that have no effect with these options, and the template."""
        used = {
            "method": not self.spectral,
            "lags": self.spectral or self.method in ("sobi", "lsdiag"),
            "template": False,
            "delays": self.delays > 1,
            "angle": self.spatial == "soft",
            "top": {"auto", "template"} & {*self.keep, *self.remove},
        }
        return {name for name, needed in used.items() if not needed}

    def sheets(self, learned: Learned) -> list[FigureSpec]:
        """Return a figure of the scalp maps, chosen components first, or of the FIR filter's frequency response."""
        if "fir" in learned:
            frequencies = np.fft.rfftfreq(4096, 1 / float(learned["sfreq"]))
            gains = np.abs(np.fft.rfft(learned["fir"][:, :6, 0], 4096, axis=0)).T
            series = [
                Series(name, frequencies, row) for name, row in zip(learned["outputs"][:, 0], gains, strict=False)
            ]
            return [FigureSpec("The filter that ICA learned", [Lines("", series, "frequency (Hz)", "gain")])]
        if "patterns" not in learned:
            return []
        chosen = learned["chosen"].tolist() if "chosen" in learned else []
        count = len(learned["patterns"])
        order = chosen + [i for i in range(count) if i not in chosen]
        titles = [f"IC{i + 1} ({self._fate})" if i in chosen else f"IC{i + 1}" for i in order]
        panels = scalp_maps(titles, learned["channels"].tolist(), learned["patterns"][order], learned.get("directions"))
        lines = self._reasons(learned)
        if count > MOST_MAPS:
            lines.append(f"The first {MOST_MAPS} of {count} are drawn")
        return [topomap_figure("ICA maps", panels, " ".join(f"{line}." for line in lines))]

    def needs(self, learned: Learned, later: set[str] | None) -> set[str] | None:
        """Return the keys of the channels that the step reads. An FIR filter reads all that it was fitted on."""
        if "fir" in learned and SEVERAL_FITS not in learned:
            return set(map(name_key, learned["channels"].tolist()))
        return super().needs(learned, later)

    def fit_apply(self, data: Recording | Epochs) -> tuple[Learned, Signals]:
        """Fit and apply the step. A recording is first loaded into memory, because it is needed twice."""
        data = in_memory(data)
        learned = self.fit(data)
        return learned, self.apply(data, learned)

    def fit(self, data: Recording | Epochs) -> Learned:
        """Decompose the data and choose components. Given single-channel ICA's components, only choose among them."""
        if self.keep and "IC1" in data.names:
            channel = _split_channel(data)
            if channel:
                return self._recombined(data, channel)
        taps = 2 * self.delays - 1
        if isinstance(data, Epochs) and taps > data.data.shape[2]:
            notify(
                f"{self.delays} delays make a filter of {taps} samples, longer than the epochs; "
                "fit it on the recording: bci ica --delays N | bci epoch | bci ica --keep auto"
            )
        if (self.keep or self.remove) and "IC1" in data.names:
            raise DataError(
                "the input already consists of ICA components; "
                "to clean the original channels, run bci ica RECORDING --from THIS_FILE"
            )
        samples = data.data
        learned = self.projection(data, samples, self.estimate(data, samples))
        if self.temporal_event and isinstance(data, Recording):
            labels = events.matching(self.temporal_event, (event.label for event in data.events))
            learned["trained_on"] = position_fingerprints(
                data, [event for event in data.events if event.label in labels]
            )
        return learned

    def _recombined(self, data: Recording | Epochs, channel: str) -> Learned:
        """Return the matrix that sums the chosen components of one channel, which are already projected onto it."""
        count = len(data.channels)
        chosen = {rule - 1 for rule in self.keep if isinstance(rule, int)}
        if set(self.keep) - {"auto", *range(1, count + 1)}:
            raise DataError(f"these components can be chosen only with --keep auto, or by numbers from 1 to {count}")
        if "auto" in self.keep:
            scores = component_selection.evoked_power_fraction(require(data, Epochs), self.window)
            chosen |= set(np.argsort(-scores, kind="stable")[: self.top].tolist())
            notify(f"keeping {listing(f'IC{i + 1}' for i in sorted(chosen))}")
        weights = np.isin(np.arange(count), list(chosen)).astype(float)
        return spatial_filter_arrays(data, weights[None], [Channel(channel, "a.u.")])

    def projection(self, data: Recording | Epochs, samples: Array | None, found: Learned) -> Learned:
        """Return the decomposition `found`, with the matrix or FIR filter that gives the step's output added to it.

        `samples` is the data's array. Only the rules blink and band need it.
        """
        unmixing, patterns = found["unmixing"], found["patterns"]
        picks = channels.find(data.channels, found["channels"].tolist())
        bad = [data.names[i] for i in picks if data.channels[i].bad]
        if self.saved and not self.keep_bad and bad:
            raise DataError(
                f"the saved ICA needs {listing(bad, 8)}, marked bad here; fit a new one, or give --keep-bad"
            )
        if not (self.keep or self.remove):
            outputs = [Channel(f"IC{i + 1}", "a.u.") for i in range(len(unmixing))]
            if self.delays == 1:
                return found | with_non_eeg_channels(data, unmixing, outputs, picks)
            fir = delay_embedding.component_taps(unmixing, patterns, self.delays)
            return found | self._filter(fir, outputs, data.sfreq)
        rules = {i: str(rule) for rule in (*self.keep, *self.remove) for i in self._chosen(rule, data, samples, found)}
        chosen = sorted(rules)
        if any(isinstance(rule, str) and rule != "none" for rule in (*self.keep, *self.remove)):
            notify(f"{'keeping' if self.keep else 'removing'} {listing(f'IC{i + 1}' for i in chosen)}")
        if self.keep and not chosen:
            raise DataError("--keep matched no component; choose the components by number or by another rule")
        projector = patterns[chosen].T @ unmixing[chosen]
        if not self.keep:
            projector = np.eye(len(projector)) - projector
        found = found | {"chosen": np.array(chosen, int), "shown.rules": np.array([rules[i] for i in chosen], str)}
        if self.delays > 1:
            fir = delay_embedding.projection_taps(projector, self.delays)
            return found | self._filter(fir, [data.channels[i] for i in picks], data.sfreq)
        start = preview_data(data.picked(picks))
        if start is not None:
            found |= preview_arrays(unmixing @ start, data.sfreq)
        matrix = np.eye(len(data.channels))
        matrix[np.ix_(picks, picks)] = projector
        return found | spatial_filter_arrays(data, matrix, data.channels)

    def _filter(self, fir: Array, outputs: Sequence[Channel], sfreq: float) -> Learned:
        """Return the learned arrays of an FIR filter: its taps, its output channels and its delay in seconds."""
        described = np.array([[c.name, c.unit, c.type] for c in outputs], str)
        return {"fir": fir, "outputs": described, "delay": np.array((self.delays - 1) / sfreq)}

    def _chosen(self, rule: int | str, data: Recording | Epochs, samples: Array | None, found: Learned) -> list[int]:
        """Return the indices, from 0, of the components that one rule chooses."""
        unmixing = found["unmixing"]
        names = found["channels"].tolist()
        if isinstance(rule, int):
            if rule > len(unmixing):
                raise DataError(f"there is no component {rule}; choose a number from 1 to {len(unmixing)}")
            return [rule - 1]
        if rule == "none":
            return []
        picks = channels.find(data.channels, names)
        if rule == "template":
            scores = np.abs(component_selection.correlations(found["patterns"], self.pattern(data, picks)))
        elif rule == "auto":
            if not isinstance(data, Epochs):
                raise DataError("choosing components by auto needs labelled epochs; cut them with bci epoch")
            plain_step = replace(self, keep=(), remove=(), band=None)
            components = plain_step.apply(data, plain_step.projection(data, None, found))
            assert isinstance(components, Epochs)
            scores = component_selection.evoked_power_fraction(components.picked(range(len(unmixing))), self.window)
        else:
            assert samples is not None
            pieces = usable_segments(data, samples, picks, unmixing.shape[1], self.delays, self.keep_bad)
            sources = np.hstack(
                [unmixing @ delay_embedding.delay_matrix(piece[picks], self.delays) for piece in pieces]
            )
            if self.band and rule == "band":
                in_band = component_selection.band_power_fraction(sources, self.band, data.sfreq)
                return list(map(int, np.flatnonzero(in_band > 0.5)))
            signals = np.nan_to_num(np.hstack(pieces))
            blinks = component_selection.blinks(sources, found["patterns"], picks, signals, data.channels, data.sfreq)
            if not blinks:
                notify("found no blink: no component is sparse in time and follows the EOG or the frontal channels")
            return blinks
        return list(map(int, np.argsort(-scores, kind="stable")[: self.top]))

    def apply(self, data: Signals, learned: Learned) -> Signals:
        """Apply the learned matrix, or the FIR filter to each run or trial with its edges padded."""
        if "fir" not in learned:
            return super().apply(data, learned)
        if abs(data.sfreq / learned["sfreq"] - 1) > 1e-6:
            raise DataError(f"the learned filter is for {learned['sfreq']:g} Hz; use bci filter --resample first")
        data = data.picked(channels.find(data.channels, learned["channels"].tolist()))
        fir = learned["fir"]
        outputs = [Channel(*fields) for fields in learned["outputs"].tolist()]
        if not isinstance(data, Recording):
            pad = [(0, 0), (len(fir) // 2,) * 2, (0, 0)]
            return data.mixed(lambda x: delay_embedding.convolved(np.pad(x, pad, "edge"), fir), outputs)
        recording = data

        def blocks() -> Iterator[Array]:
            for _, group in itertools.groupby(recording.run_blocks(), lambda item: item[0]):
                yield from delay_embedding.convolved_stream((block for _, block in group), fir)

        return recording.with_blocks(blocks, channels=outputs)


def _split_channel(data: Signals) -> str | None:
    """Return the name of the channel that the last ICA split, if that was a single-channel ICA."""
    earlier = steps_of(data.history, Ica)
    if earlier and "fir" in earlier[-1].learned and len(earlier[-1].learned["channels"]) == 1:
        return str(earlier[-1].learned["channels"][0])
    return None


def in_memory(data: Recording | Epochs) -> Recording | Epochs:
    """Load a recording into memory. A run with no source is named by a hash, so that its trials can be recognised."""
    if isinstance(data, Epochs):
        return data
    samples = data.data
    name = f"{digest(samples[:, :1000].tobytes()):x}"
    runs = [run if run.source else run._replace(source=name, offset=run.start) for run in data.runs]
    return Recording.of(
        samples, data.sfreq, data.channels, events=data.events, runs=runs, history=data.history, meta=data.meta
    )
