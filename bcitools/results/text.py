"""Summaries as plain text."""

from collections.abc import Sequence

from bcitools.errors import listing, plural
from bcitools.results.summary import Summary

Rows = list[tuple[str, str]]


def printable(text: str) -> str:
    """Users' text with its control characters spelled out, so that it cannot drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def percent(rate: float | None) -> str:
    return "n/a" if rate is None else f"{rate:.1%}"


def number(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.2f}"


def table(rows: Sequence[Sequence[object]]) -> list[str]:
    """Aligned columns: the first to the left, the others to the right."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells]


def labelled(rows: Rows) -> str:
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"{name:{width}}  {printable(value)}".rstrip() for name, value in rows)


def under(name: str, lines: Sequence[str]) -> Rows:
    return [("" if i else name, line) for i, line in enumerate(lines)]


def sparkline(rates: Sequence[float], floor: float) -> str:
    """At most 40 bars, from `floor` to 1."""
    heights = [(rate - floor) / max(1 - floor, 1e-9) for rate in rates[:: -(-len(rates) // 40)]]
    return "".join("▁▂▃▄▅▆▇█"[min(7, max(0, int(8 * height)))] for height in heights)


def _counts(counts: dict[str, int]) -> str:
    return listing((f"{label} ({count})" for label, count in counts.items()), 30)


def of_stream(info: Summary) -> str:
    rows = [("kind", info["kind"] + (", simulated" if "simulated" in info else ""))]
    if info["sources"]:
        rows.append(("from", listing((source["name"] for source in info["sources"]), 6)))
    if info["n_trials"] is not None:
        rows.append(("trials", f"{info['n_trials']:,}"))
    if info["sfreq"]:
        span = f"{info['duration']:g} s" + (f" from {info['tmin']:g} s" if "tmin" in info else "")
        runs = f", {info['n_runs']} runs" if info.get("n_runs", 1) > 1 else ""
        rows.append(("time", f"{span}, {plural(info['n_samples'], 'sample')} at {info['sfreq']:g} Hz{runs}"))
        groups: dict[tuple[str, str], list[str]] = {}
        for name, kind, unit in zip(info["channels"], info["types"], info["units"], strict=True):
            groups.setdefault((kind.upper(), unit or "no unit"), []).append(name)
        rows += under(
            "channels",
            [f"{len(names)} {kind} ({unit}): {listing(names, 12)}" for (kind, unit), names in groups.items()],
        )
    if "feature_names" in info:
        rows.append(("features", f"{len(info['feature_names']):,}: {listing(info['feature_names'], 6)}"))
    rows.append(("events" if info["kind"] == "recording" else "labels", _counts(info["events"])))
    if "dropped" in info:
        rows.append(("dropped", _counts(info["dropped"])))
    return labelled(rows + under("history", [step["text"] for step in info["history"]]))


def verdict(report: Summary) -> str:
    """The result in one sentence."""
    trials = plural(report["n_scored"] or report["n_trials"], "simulated trial" if report["simulated"] else "trial")
    if report["accuracy"] is None:
        return f"Predicted {trials}; they have no known labels to score against."
    score = f"{percent(report['accuracy'])} of {trials} were classified correctly"
    if report["seen_in_training"]:
        return (
            f"{score}, but the model was trained on {report['seen_in_training']} of them, so this is no measure of it."
        )
    beats = report["accuracy"] > report["chance_threshold"]
    if report.get("permutation", {}).get("n", 0) >= 19:  # fewer could never reach 0.05
        beats = report["permutation"]["p"] <= 0.05
    if "timecourse" in report:
        score += f" at {report['timecourse']['times'][-1]:g} s"
    return f"{score}, which {'beats chance' if beats else 'cannot be told from chance'}."


def figures(report: Summary) -> Rows:
    rows: Rows = []
    if report["accuracy"] is None:
        rows.append(("predicted", _counts(report["predicted_counts"])))
    else:
        low, high = map(percent, report["accuracy_ci"])
        rows += [
            ("accuracy", f"{percent(report['accuracy'])} (95% interval {low} to {high}), {report['validation']}"),
            (
                "chance",
                f"{percent(report['chance'])}; above {percent(report['chance_threshold'])} is significant (p < 0.05)",
            ),
            ("kappa", number(report["kappa"])),
            ("AUC", number(report["auc"])),
            ("bits per trial", number(report["itr_bits"])),
        ]
        sizes = [sum(row) for row in report["confusion"] if sum(row)]
        if min(sizes) < max(sizes):
            rows.insert(
                2,
                ("balanced", f"{percent(report['balanced_accuracy'])}, for which chance is {percent(1 / len(sizes))}"),
            )
    if repeats := report.get("repeat_accuracies"):
        rows.append(("repeats", f"{percent(min(repeats))} to {percent(max(repeats))}; the confusion is their sum"))
    if test := report.get("permutation"):
        rows.append(
            (
                "permutations",
                f"p = {test['p']:.3g}; {test['n']} shufflings scored {percent(test['mean_accuracy'])} on average",
            )
        )
    if course := report.get("timecourse"):
        span = f"from {course['times'][0]:g} to {course['times'][-1]:g} s"
        rows.append(
            ("over time", f"mean {percent(course['mean'])} {span}: {sparkline(course['accuracy'], report['chance'])}")
        )
        rows.append(
            (
                "",
                f"the best, {percent(course['best'])} at {course['best_time']:.3g} s, is optimistic: it was "
                "picked afterwards",
            )
        )
        if "mutual_information" in course:
            rows.append(
                (
                    "",
                    f"mutual information: mean {course['mean_mutual_information']:.2f} bits, best "
                    f"{course['best_mutual_information']:.2f}",
                )
            )
    if search := report.get("search"):
        best = search["best"]
        order = f", order {best['order']}" if best["order"] else ""
        order += ", {:g}-{:g} Hz".format(*best["band"]) if "band" in best else ""
        order += f", channels {listing(best['channels'])}" if "channels" in best else ""
        rows += [
            (
                "search",
                f"chose start {best['start']:g} s, length {best['length']:g} s{order} from "
                f"{plural(search['n_candidates'], 'candidate')}",
            ),
            ("", f"its own best score, {percent(search['optimistic_accuracy'])}, is optimistic: do not quote it"),
        ]
        if search["n_pruned"]:
            rows.append(("", f"the decoder leaves out {plural(search['n_pruned'], 'training trial')}"))
    if rules := report.get("rules"):
        rows += under("rules", rules[:20] + [f"and {len(rules) - 20} more, which --json lists"] * (len(rules) > 20))
    if report["dropped"]:
        rows.append(("dropped", _counts(report["dropped"])))
    if report["n_rejected"]:
        rows.append(
            ("flagged", f"{plural(report['n_rejected'], 'trial')} over the amplitude limit, scored all the same")
        )
    return rows


def confusion_rows(report: Summary) -> list[list[object]]:
    body = [[name, *row] for name, row in zip(report["classes"], report["confusion"], strict=True)]
    return [["true \\ predicted", *report["classes"]], *body]


def step_role(step: Summary, report: Summary) -> str:
    if not step["supervised"]:
        return "sees no labels"
    return (
        "sees labels; fitted on the training data"
        if report["validation"] == "new data"
        else "sees labels; refitted in each fold"
    )


def of_result(report: Summary) -> str:
    rows = figures(report)
    if report["confusion"] is not None:
        rows += under("confusion", table(confusion_rows(report)))
    rows += under("steps", [f"{step['text']}  [{step_role(step, report)}]" for step in report["history"]])
    return f"{printable(verdict(report))}\n\n{labelled(rows)}"
