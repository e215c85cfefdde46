"""The electrodes' positions in a BIDS tree: electrodes.tsv, and the coordsystem.json that gives its axes."""

import contextlib
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bcitools.core.channels import Channel
from bcitools.core.serial import Spec
from bcitools.electrodes.placing import AXIS_ROTATIONS, can_check_axes, with_plausible_positions
from bcitools.errors import DataError, listing, notify, quiet
from bcitools.formats import per_channel
from bcitools.formats.bids import tables, tree
from bcitools.formats.bids.tables import UNKNOWN
from bcitools.formats.plumbing import text
from bcitools.maths import Array

# The systems of the specification's appendix, in lower case, by where their x, y and z point.
NOSE_ALONG_X = ("ctf", "eeglab", "eeglab-hj", "4dbti", "kityokogawa")
NOSE_ALONG_Y = ("captrak", "elektaneuromag", "neuromagelektamegin", "chietiitab", "acpc", "scanras", "talairach")
TEMPLATES = ("mni", "icbm", "ixi", "fsaverage", "fslr", "nihpd", "oasis", "unc")  # how their names start; all are RAS
MILLIMETRES = {"m": 1000.0, "cm": 10.0, "mm": 1.0}
WRITTEN_COORDINATE_SYSTEM = {"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "m"}
SAME_PLACE = 0.5  # mm


def with_electrode_positions(described: Sequence[Channel], path: Path) -> list[Channel]:
    """Return the channels of the recording at `path`, with the positions that its sidecars give them."""
    sidecars = tree.inherited_sidecars(path, "electrodes.tsv")
    if not sidecars:
        return list(described)
    sidecar = sidecars[-1]
    space = tree.entities(sidecar).get("space")
    descriptions = tree.inherited_sidecars(path, "coordsystem.json")
    descriptions = [each for each in descriptions if tree.entities(each).get("space") == space] or descriptions[-1:]
    try:
        if not any(text.is_number(row.get("x", "")) for row in tables.read_tsv(sidecar)):
            return list(described)
        with quiet():  # channels with no position are usual
            points = dict(per_channel.rows(str(sidecar), 3))
        rotation = _rotation(tables.read_json(descriptions), space)
    except DataError as error:
        notify(f"{error}; its positions are not used")
        return list(described)
    if rotation is None and not can_check_axes(list(points)):
        if descriptions:
            notify(f"{descriptions[-1].name} does not say where the nose is, so the positions are not used")
            return list(described)
        notify(f"{sidecar.name} has no coordsystem.json; x is taken to point to the right, and y to the nose")
    if rotation is not None:
        points = {name: (point @ rotation).tolist() for name, point in points.items()}
    return with_plausible_positions(described, points, sidecar.name)


def _rotation(about: Spec, space: str | None) -> Array | None:
    """Return the 3 × 3 matrix that rotates a row of the table to bci's axes, or None if the axes are not stated."""
    system = str(about.get("EEGCoordinateSystem", space)).casefold()
    if system in NOSE_ALONG_X:
        return AXIS_ROTATIONS["ALS"]
    if system in NOSE_ALONG_Y or system.startswith(TEMPLATES):
        return AXIS_ROTATIONS["RAS"]
    for kind, key in (("AnatomicalLandmark", "AnatomicalLandmarkCoordinates"), ("Fiducials", "FiducialsCoordinates")):
        if str(about.get(f"{kind}CoordinateSystem", system)).casefold() == system:
            with contextlib.suppress(KeyError, TypeError, ValueError, AttributeError):
                return _rotation_from_landmarks(about[key])
    words = str(about.get("EEGCoordinateSystemDescription", "")).replace(",", " ").replace(".", " ").split()
    named = AXIS_ROTATIONS.keys() & set(words)
    return AXIS_ROTATIONS[named.pop()] if len(named) == 1 else None


def _rotation_from_landmarks(landmarks: Spec) -> Array:
    """Return the rotation in which x runs from the left preauricular point to the right one, and y to the nasion."""
    points = {name.upper()[:3]: np.array(point, float).reshape(3) for name, point in landmarks.items()}
    right = points["RPA"] - points["LPA"]
    up = np.cross(right, points["NAS"] - points["LPA"])
    if not np.linalg.norm(up) > 0:
        raise ValueError("the landmarks lie on a line")
    axes = np.column_stack([right, np.cross(up, right), up])
    return np.asarray(axes / np.linalg.norm(axes, axis=0))


def table_for(folder: Path, names: dict[str, str]) -> Path:
    """Return the path of the electrodes.tsv for a recording with these BIDS entities.

    BIDS has one such table for a session, whatever its tasks and runs, or one for each acquisition (`acq`).
    """
    shared = tree.stem_of({key: names[key] for key in ("sub", "ses") if key in names})
    general = folder / f"{shared}_space-CapTrak_electrodes.tsv"
    # Only one table in a folder may apply to a recording.
    if "acq" not in names or general.exists():
        return general
    return folder / f"{shared}_acq-{names['acq']}_space-CapTrak_electrodes.tsv"


def _description_of(table: Path) -> Path:
    return table.with_name(table.name.replace("electrodes.tsv", "coordsystem.json"))


def _millimetres(table: Path) -> float:
    """Return the length of the table's unit in mm."""
    about = tables.read_json(filter(Path.exists, [_description_of(table)]))
    return MILLIMETRES.get(str(about.get("EEGCoordinateUnits")), MILLIMETRES["m"])


def _is_placed(row: dict[str, str]) -> bool:
    return all(text.is_number(row.get(axis, "")) for axis in "xyz")


def check_agreement(described: Sequence[Channel], table: Path) -> None:
    """Refuse positions that would change those of the session's other recordings."""
    if not table.exists():
        return
    unit = _millimetres(table)
    rows = filter(_is_placed, tables.read_tsv(table))
    there = {row.get("name"): [unit * float(row[axis].replace(",", ".")) for axis in "xyz"] for row in rows}
    moved = [
        channel.name
        for channel in described
        if channel.position and math.dist(channel.position, there.get(channel.name, channel.position)) > SAME_PLACE
    ]
    if moved:
        raise DataError(
            f"{table} has {listing(moved, 4)} in another place; give another --session for a cap that was put on "
            "again, or --force to replace those positions"
        )


def write(described: Sequence[Channel], names: Sequence[str], table: Path) -> None:
    """Add the electrodes to the table, under these names. Its other rows and columns stay."""
    if not any(channel.position for channel in described):
        return
    others = [each for each in table.parent.glob("*_electrodes.tsv") if "space-CapTrak" not in each.name]
    if others and not table.exists():  # a new table would also apply to the session's other recordings
        notify(f"the session has its positions in {others[0].name} already, so this recording's are not written")
        return
    unit = _millimetres(table)
    rows = {row.get("name", ""): row for row in tables.read_tsv(table)} if table.exists() else {}
    for name, channel in zip(names, described, strict=True):
        row = rows.setdefault(name, {"name": name})
        if channel.position:
            row |= {axis: str(round(mm / unit, 7)) for axis, mm in zip("xyz", channel.position, strict=True)}
    headings = list(dict.fromkeys(["name", *"xyz", *(heading for row in rows.values() for heading in row)]))
    cells = [[row.get(each, UNKNOWN) for each in headings] for row in rows.values()]
    tables.write_tsv(table, [headings, *cells], is_merged=True)
    if not _description_of(table).exists():
        tables.write_json(_description_of(table), WRITTEN_COORDINATE_SYSTEM)
