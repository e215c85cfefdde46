import contextlib
import signal
import sys
import time
from collections.abc import Sequence
from dataclasses import fields
from typing import Annotated, Any

from bcitools.commands.plumbing import parser, screen, values
from bcitools.commands.plumbing.common import Json, Seed, To, as_json, read, show, write
from bcitools.commands.plumbing.parser import Option
from bcitools.core.protocol import Protocol
from bcitools.core.step import look_up, plain, require
from bcitools.core.streams import Recording, Stream
from bcitools.errors import BciError, UsageError, notify
from bcitools.formats.plumbing import files as formats
from bcitools.formats.plumbing import ongoing
from bcitools.hw import DEVICES
from bcitools.hw.rig import Rig, words_of
from bcitools.hw.session import Session
from bcitools.maths import Span
from bcitools.results import quality


def _seconds(text: str) -> Option:
    return Option("SECONDS", text, values.not_negative)


def command(
    files: Annotated[Sequence[str], Option("FILE", "replay: the recording.", positional=True, repeat=True)] = (),
    device: Annotated[str | None, Option("NAME", "The source.", choices=list(DEVICES))] = None,
    list_: Annotated[bool, Option("", "Show what is attached.")] = False,
    check: Annotated[bool, Option("", "Show each channel's health in place of recording.")] = False,
    rig: Annotated[
        str | None, Option("FILE", "TOML with the options from --device to --baud; flags override it.")
    ] = None,
    port: Annotated[str | None, Option("PATH", "dataq, brainflow, raw: the serial port.")] = None,
    inputs: Annotated[
        Sequence[int], Option("1,2", "The device's inputs to use, from 1.", values.each(values.whole(1)))
    ] = (),
    electrodes: Annotated[Sequence[str], Option("A,B", "The electrodes, in the inputs' order.", values.names)] = (),
    rings: Annotated[
        Sequence[str], Option("A,B", "Each electrode's inputs: O,M,D or O-D,M-D or tEEG,eEEG.", values.names)
    ] = (),
    channel_names: Annotated[
        Sequence[str], Option("A,B", "A name for each input, in place of those two.", values.names)
    ] = (),
    gain: Annotated[
        Sequence[float],
        Option("G,...", "The amplifier's gain: one, or one for each input.", values.each(values.positive)),
    ] = (),
    sfreq: Annotated[float | None, Option("HZ", "dataq, sim (125), raw: the sampling rate.", values.positive)] = None,
    range: Annotated[
        float | None, Option("VOLTS", "dataq: full scale either way. Default: 10.", values.positive)
    ] = None,
    unit: Annotated[str | None, Option("UNIT", "raw, lsl: the unit if none is stated, as in uV or 0.1uV.")] = None,
    stream: Annotated[str | None, Option("NAME", "lsl: the stream, if there are several.")] = None,
    markers: Annotated[Sequence[str], Option("A,B", "lsl: these marker streams, in place of all.", values.names)] = (),
    lsl_network: Annotated[bool, Option("", "lsl: look beyond this machine, by multicast.")] = False,
    board: Annotated[str | None, Option("NAME", "brainflow: such as cyton, cyton-daisy or synthetic.")] = None,
    dtype: Annotated[
        str | None, Option("TYPE", "raw: little-endian.", choices=["int16", "int32", "float32", "float64"])
    ] = None,
    n_channels: Annotated[int | None, Option("N", "raw: values in each sample.", values.whole(1, 4096))] = None,
    baud: Annotated[int, Option("N", "raw: the port's speed.", values.whole(50, 10**8))] = 115_200,
    realtime: Annotated[bool, Option("", "sim, replay: keep to the clock. raw: stdin does so.")] = False,
    block: Annotated[int | None, Option("N", "sim, replay: samples in each block.", values.whole(1))] = None,
    effect: Annotated[float | None, Option("E", "sim: as in bci simulate.", values.number)] = None,
    duration: Annotated[float | None, Option("SECONDS", "Record this long, with no cues.", values.positive)] = None,
    no_cues: Annotated[bool, Option("", "Record until stopped, with no cues.")] = False,
    classes: Annotated[Sequence[str], Option("A,B", "The cues. Default: left,right.", values.names)] = Protocol.classes,
    trials: Annotated[int | None, Option("N", "Trials in all. Default: 240.", values.whole(1, 100_000))] = None,
    trials_per_run: Annotated[int, Option("N", "Trials between rests.", values.whole(1))] = 120,
    beep: Annotated[float, _seconds("From the cross to the beep.")] = 2.0,
    cue: Annotated[float, _seconds("From the cross to the arrow.")] = 3.0,
    arrow: Annotated[float, _seconds("How long the arrow shows.")] = 1.0,
    imagery: Annotated[float, _seconds("From the arrow to the end of imagery.")] = 4.5,
    trial_length: Annotated[Span, Option("FROM TO", "A trial's random length. Default: 8 9.", values.pair)] = (
        8.0,
        9.0,
    ),
    rest: Annotated[float, _seconds("Between runs.")] = 60.0,
    feedback: Annotated[str | None, Option("MODEL", "Show a bar that this decoder moves.")] = None,
    seed: Seed = 0,
    output: Annotated[str | None, Option("FILE", "Write here as the samples come.", short="-o")] = None,
    tee: Annotated[bool, Option("", "With -o, send the stream to stdout as well.")] = False,
    force: Annotated[bool, Option("", "Overwrite the output.")] = False,
    to: To = None,
    json: Json = False,
) -> None:
    """In: a device. Out: a live recording, with each cue as an event. q or Ctrl-C ends it cleanly.

    Examples:
      bci acquire --rig examples/tripolar-rig.toml --check
      bci acquire --device sim --realtime --trials 10 -o session.npz
    """
    given = dict(locals())
    if rig:
        given |= parser.from_words(command, words_of(rig), given, rig)
    settings = {field.name: given[field.name] for field in fields(Rig) if field.name in given}
    if list_:
        return _list(Rig(**settings), json)
    if not (name := given["device"]):
        raise UsageError("give --device or --rig; --list shows what is attached")
    if (files and name != "replay") or (trials and (duration or no_cues or name == "replay")):
        raise UsageError("a FILE is for --device replay, and --trials for a session with cues")
    output = None if output == "-" else output
    formats.format_for(output, to)
    if output:
        ongoing.check_free(output, force)
    protocol = Protocol(classes, trials or 240, trials_per_run, beep, cue, arrow, imagery, trial_length, rest)
    model = read([feedback]) if feedback else None
    if name == "replay":
        require(recording := read(files), Recording)
        settings["recording"] = recording
    settings["realtime"] |= bool(feedback or check)
    source = look_up(DEVICES, "device", name)(Rig(**settings))
    if given["sfreq"] and abs(source.sfreq / given["sfreq"] - 1) > 0.01:
        raise UsageError(f"the device runs at {source.sfreq:g} Hz; leave out --sfreq")
    cued = not (duration or no_cues or check) and bool(source.cued or trials)
    if cued and name == "raw" and not source.realtime:
        raise UsageError("cues need samples that keep to the clock; if these do, give --realtime")
    if name == "sim" and no_cues and not source.realtime:
        raise UsageError("at full speed that would never end; give --duration or --realtime")
    if source.realtime and not (output or check) and sys.stdout.isatty():
        raise UsageError("the recording would be lost; give -o FILE, or pipe it on")
    session = Session(source, protocol if cued else None, duration, seed)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: session.stopped.set())
    _check(session, json) if check else _record(session, model, output, to, tee)


def _list(rig: Rig, json: bool) -> None:
    found: dict[str, Any] = {}
    for name in DEVICES:
        try:
            found[name] = look_up(DEVICES, "device", name).attached(rig)
        except BciError as error:
            notify(f"{name}: {error}")
    lines = [f"--device {name} {options}" for name, units in found.items() for options in units]
    show(as_json(found) if json else "\n".join([*lines, "--device sim", "--device replay FILE"]))


def _check(session: Session, json: bool) -> None:
    device, journal, rows = session.device, session.journal, []
    assert journal is not None
    with screen.opened(sys.stdout.isatty() and not json) as view:
        if view.terminal is None:
            session.total = session.total or round(2 * device.sfreq)
        session.start()
        session.beside(lambda: view.watch_keys(session.stopped))
        for _ in journal.blocks(0.3):
            recent = journal.between(max(0, journal.count - round(2 * device.sfreq)), journal.count)
            rows = quality.assess([recent], device.sfreq, device.channels, device.limits)
            view.draw(quality.as_lines(sorted(rows, key=lambda row: len(rows) > 20 and not row["problems"])))
        session.finish()
    show(as_json(plain(rows)) if json else "\n".join(quality.as_lines(rows)))


def _record(session: Session, model: Stream | None, output: str | None, to: str | None, tee: bool) -> None:
    realtime = session.device.realtime
    with screen.opened(realtime and bool(session.protocol or model)) as view:
        if model:
            _feed_back(session, model, view)
        session.start(view.show)
        session.beside(lambda: view.watch_keys(session.stopped))
        try:
            if output:
                if tee and realtime:
                    session.beside(lambda: _send(session.recording()))
                ongoing.record(session.recording(pause=0.25), output, to)
                if tee and not realtime:
                    _send(read([output]))
            else:
                write(session.recording(), None, to)
        except BrokenPipeError:
            session.stopped.set()
            if realtime and session.count and session.device.rig.recording is None:
                ongoing.record(session.recording(), rescue := time.strftime("bci-rescued-%Y%m%d-%H%M%S.npz"), None)
                notify(f"the pipe closed; the recording is in {rescue}")
            raise
        finally:
            session.finish()


def _send(data: Stream) -> None:
    """The file is what matters, so recording goes on if the pipe closes."""
    with contextlib.suppress(BrokenPipeError):
        formats.write(data, to="npz")


def _feed_back(session: Session, model: Stream, view: screen.Screen) -> None:
    from bcitools.paradigms import live

    results = live.results(model, session.recording(), {}, 0.1)  # fails now if the model does not fit the rig

    def follow() -> None:
        try:
            for result in results:
                view.feedback = result.classes.tolist(), live.shares(result.scores[0]).tolist()
                view.draw()
        except BciError as error:
            notify(f"no feedback: {error}")

    session.beside(follow)
