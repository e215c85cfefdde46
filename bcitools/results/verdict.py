"""A result's summary in words: one sentence, then labelled lines. The text and the HTML report share them."""

from bcitools.errors import listing, plural
from bcitools.results import text
from bcitools.results.summary import Summary
from bcitools.results.text import Rows, number, percent, under


def beats_chance(report: Summary) -> bool | None:
    """None if there is nothing to tell it by."""
    scored = report.get("speller", report)
    if report["seen_in_training"]:
        return None
    if "detection" in report:
        return (
            None
            if report["detection"].get("p") is None
            else bool(report["detection"]["p"] <= 0.05 and report["detection"]["auc"] > 0.5)
        )
    if report.get("permutation", {}).get("n", 0) >= 19:  # fewer could never reach 0.05
        return bool(report["permutation"]["p"] <= 0.05)
    return None if scored["accuracy"] is None else bool(scored["accuracy"] > scored["chance_threshold"])


def sentence(report: Summary) -> str:
    def some(count: int, noun: str) -> str:
        return plural(count, f"simulated {noun}" if report["simulated"] else noun)

    if speller := report.get("speller"):
        score = f'Spelled "{speller["text"]}" with {plural(speller["repetitions"], "repetition")}'
        if speller["n_scored"]:
            right = round(speller["accuracy"] * speller["n_scored"])
            score += f": {right} of {some(speller['n_scored'], 'character')} right"
    elif (found := report.get("detection")) and found["auc"] is None:
        score = f"Made {plural(found['n_detections'], 'detection')}"
    elif found:
        alarms = f"{found['false_alarms_per_minute']:.1f} false alarms a minute"
        score = f"Detected {found['hits']} of {some(found['n_events'], 'event')} with {alarms} (AUC {found['auc']:.2f})"
    elif report["accuracy"] is None:
        score = f"Predicted {some(report['n_trials'], 'trial')}"
    else:
        score = f"{percent(report['accuracy'])} of {some(report['n_scored'], 'trial')} were classified correctly"
        score += f" at {report['timecourse']['times'][-1]:g} s" if "timecourse" in report else ""
    if seen := report["seen_in_training"]:
        return f"{score}, but the model was trained on {seen} of these trials, so this is no measure of it."
    if (beats := beats_chance(report)) is None:
        return f"{score}; there are no known labels to score against."
    return f"{score}, which {'beats chance' if beats else 'cannot be told from chance'}."


def _accuracy(report: Summary) -> Rows:
    if report["accuracy"] is None:
        return [("predicted", text.counted(report["predicted_counts"]))]
    low, high = map(percent, report["accuracy_ci"])
    threshold, sizes = percent(report["chance_threshold"]), [sum(row) for row in report["confusion"] if sum(row)]
    rows = [
        ("accuracy", f"{percent(report['accuracy'])} (95% interval {low} to {high}), {report['validation']}"),
        ("chance", f"{percent(report['chance'])}; above {threshold} is significant (p < 0.05)"),
    ]
    if min(sizes) < max(sizes):
        rows.append(
            ("balanced", f"{percent(report['balanced_accuracy'])}, for which chance is {percent(1 / len(sizes))}")
        )
    rows += [("kappa", number(report["kappa"])), ("AUC", number(report["auc"]))]
    caveat = "; overstated, as the formula assumes equal classes" * (max(sizes) > 1.5 * min(sizes))
    rows.append(("bits per trial", number(report["itr_bits"]) + caveat))
    if report["n_distinct"] < report["n_scored"]:
        rows.append(
            ("copies", f"only {report['n_distinct']} trials are distinct; the interval and threshold count those")
        )
    if repeats := report.get("repeat_accuracies"):
        rows.append(("repeats", f"{percent(min(repeats))} to {percent(max(repeats))}; the confusion is their sum"))
    if test := report.get("permutation"):
        shuffled = f"{test['n']} shufflings scored {percent(test['mean_accuracy'])} on average"
        rows.append(("permutations", f"p = {test['p']:.3g}; {shuffled}"))
    return rows


def _timecourse(course: Summary, chance: float) -> Rows:
    span = f"from {course['times'][0]:g} to {course['times'][-1]:g} s"
    lines = [
        f"mean {percent(course['mean'])} {span}: {text.sparkline(course['accuracy'], chance)}",
        f"the best, {percent(course['best'])} at {course['best_time']:.3g} s, is optimistic: it was picked afterwards",
    ]
    if "mutual_information" in course:
        mean, best = course["mean_mutual_information"], course["best_mutual_information"]
        lines.append(f"mutual information: mean {mean:.2f} bits, best {best:.2f}")
    return under("over time", lines)


def _search(search: Summary) -> Rows:
    best = search["best"]
    choice = f"start {best['start']:g} s, length {best['length']:g} s"
    choice += f", order {best['order']}" if best["order"] else ""
    choice += ", {:g}-{:g} Hz".format(*best["band"]) if "band" in best else ""
    choice += f", channels {listing(best['channels'])}" if "channels" in best else ""
    lines = [
        f"chose {choice} from {plural(search['n_candidates'], 'candidate')}",
        f"its own best score, {percent(search['optimistic_accuracy'])}, is optimistic: do not quote it",
        f"the decoder leaves out {plural(search['n_pruned'], 'training trial')}",
    ]
    return under("search", lines[: 3 if search["n_pruned"] else 2])


def _speller(speller: Summary, report: Summary) -> Rows:
    stop, rows = speller["stopping"], [("text", speller["text"])]
    stopped = f'"{stop["text"]}" after {stop["mean_repetitions"]:.1f} repetitions on average'
    if speller["n_scored"]:
        rows += [("truth", speller["truth"]), ("flashes", f"AUC {number(report['auc'])}, {report['validation']}")]
        stopped += f": {percent(stop['accuracy'])}, {stop['bits_per_minute']:.1f} bits/min"
    return [*rows, ("stopping", f"at probability {stop['threshold']:g}, {stopped}")]


def _detection(found: Summary, report: Summary) -> Rows:
    rows = [("detections", str(found["n_detections"]))]
    if found["auc"] is not None:
        best, where = found["optimistic"], "" if found["continuous"] else ", within the epochs"
        delay = "" if found["delay"] is None else f"; median delay {found['delay']:.2f} s into the active period"
        rows += [
            ("hits", f"{found['hits']} of {found['n_events']} ({percent(found['hit_rate'])}){delay}"),
            (
                "false alarms",
                f"{found['false_alarms']}, or {found['false_alarms_per_minute']:.1f} a minute of rest{where}",
            ),
            ("samples", f"AUC {number(found['auc'])}, {report['validation']}"),
            ("", f"TPR {number(found['tpr'])} at FPR {number(found['fpr'])}, with the threshold from training"),
            ("", f"the ROC's best point, {number(best['tpr'])} at {number(best['fpr'])}, is optimistic"),
        ]
    if "direction" in found:
        rows.append(
            ("threshold", f"a {found['direction']} to {found['variance_ratio']:.2f} times the resting variance")
        )
    return rows + (_accuracy(report) if report["n_scored"] else [])


def figures(report: Summary) -> Rows:
    if "speller" in report:
        rows = _speller(report["speller"], report)
    else:
        rows = _detection(report["detection"], report) if "detection" in report else _accuracy(report)
    rows += _timecourse(report["timecourse"], report["chance"]) if "timecourse" in report else []
    rows += _search(report["search"]) if "search" in report else []
    rows += under("beamformer", [text.source(source) for source in report.get("beamformer", ())])
    rows += under("then", report.get("then", []))
    rules = report.get("rules", [])
    rows += under("rules", rules[:20] + [f"and {len(rules) - 20} more, which --json lists"] * (len(rules) > 20))
    if report["dropped"]:
        rows.append(("dropped", text.counted(report["dropped"])))
    if report["n_rejected"]:
        rows.append(
            ("flagged", f"{plural(report['n_rejected'], 'trial')} over the amplitude limit, scored all the same")
        )
    return rows


def repetition_rows(speller: Summary) -> list[list[object]]:
    rows = [
        [row["repetitions"], row["text"], percent(row["accuracy"]), number(row["bits_per_minute"])]
        for row in speller["by_repetitions"]
    ]
    return [row[: 4 if speller["n_scored"] else 2] for row in [["repetitions", "text", "accuracy", "bits/min"], *rows]]


def step_role(step: Summary, report: Summary) -> str:
    if not step["supervised"]:
        return "sees no labels"
    frozen = report["validation"] in ("new data", "training data") or step["params"].get("saved")
    return "sees labels; fitted on the training data" if frozen else "sees labels; refitted in each fold"


def as_text(report: Summary) -> str:
    rows = figures(report)
    if "speller" in report:
        rows += under("spelling", text.table(repetition_rows(report["speller"])))
    elif report["confusion"] is not None:
        body = [[name, *row] for name, row in zip(report["classes"], report["confusion"], strict=True)]
        rows += under("confusion", text.table([["true \\ predicted", *report["classes"]], *body]))
    rows += under("steps", [f"{step['text']}  [{step_role(step, report)}]" for step in report["history"]])
    return f"{text.printable(sentence(report))}\n\n{text.labelled(rows)}"
