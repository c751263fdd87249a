"""Lists the tasks of the stages before generation: surveys, trainings and audits."""

from __future__ import annotations

import math
from dataclasses import asdict, replace

from fortran_bridge.runtime.stream import Stream
from madnis_core import storage
from madnis_core.learning import stages
from madnis_core.margins import MOST_POINTS
from madnis_core.planning import cost
from madnis_core.storage import Saved

from ..identity import collider_of, identity
from ..request import GENERATOR, START
from ..spec import Remedy, Tasks, TaskSpec
from ..work.audit import MOST_RETRAININGS, Terms, audit_work
from .retraining import may_fill
from .reuse import find_start
from .run import Run

# Later jobs cannot train, so their set-up searches for holes with at least this work.
_SET_UP_SEARCH_WORK = 1e6
# A survey's work is not known beforehand. All are packed into jobs as if they took this long.
_SURVEY_SECONDS = 1.0


def first_surveys(run: Run) -> Tasks:
    """List a survey for each stream that has no generator for these very cards."""
    wanted = {}
    for stream in run.all_streams:
        stream.log.unlink(missing_ok=True)
        start = find_start(run.request, stream)
        if start and start.exact:
            has_ended = start.saved.history.progress == 1
            stream.say(f"starting from the {'saved generator' if has_ended else 'last checkpoint'}")
            start.saved.about.update(identity(run.request, stream.folder, collider_of(start.saved)))
            storage.save(stream.folder / GENERATOR, start.saved)
            run.state.reused.append(stream.name)
            continue
        if start:
            storage.save(stream.folder / START, start.saved)
        wanted[f"survey-{stream.name}"] = TaskSpec(
            str(stream.folder), _SURVEY_SECONDS, same_cuts=start.same_cuts if start else None
        )
    return wanted


def new_surveys(run: Run) -> Tasks:
    """List a survey for each stream whose generator has just failed its audit."""
    wanted = {}
    for stream in run.all_streams:
        remedy = run.state.pending.get(stream.name)
        if remedy and remedy.is_survey:
            name = f"survey-{run.attempt}-{stream.name}"
            wanted[name] = TaskSpec(str(stream.folder), _SURVEY_SECONDS, remedy=remedy)
    return wanted


def trainings(run: Run) -> Tasks:
    """List a training for each stream where one pays, or where holes are to be filled."""
    state = run.state
    wanted = {}
    for stream, saved in run.sampled.items():
        # The trials that the others have drawn need their generators as they are.
        if state.without_trials and stream.name not in state.without_trials:
            continue
        share = saved.history.latest.integral / run.total
        failed_audits = state.failed_audits(stream.name)
        demand = run.request.training_demand(share, failed_audits)
        remedy = state.pending.get(stream.name)
        if remedy is Remedy.HEAVY_POINTS:
            work = saved.history.work
        elif run.is_as_set_up(stream) and saved.history.progress == 1:
            work = 0.0
        else:
            work = run.request.recipe.work_left(saved, demand)
        if work:
            wanted[f"train-{run.attempt}-{stream.name}"] = TaskSpec(
                str(stream.folder), work / 1e6, share, failed_audits=failed_audits, remedy=remedy
            )
            storage.save(stream.folder / START, saved)
            state.audits.pop(stream.name, None)
        elif saved.history.progress < 1:
            flows = saved.generator.flows
            kept = "keeping the flows as they are" if flows else "staying with VEGAS"
            stream.say(f"{kept}: more training would cost more than it saves")
            run.store(stream, stages.skip_training(saved, demand))
    state.pending = {}
    return wanted


def audits(run: Run) -> Tasks:
    """List an audit for each generator that has had none, also where the stream seems empty."""
    state = run.state
    if not run.request.backend.has_poles:
        return {}
    maxima = _maximum_weights(run)
    error = math.hypot(*(saved.history.latest.error for saved in run.sampled.values()))
    blocks = len(run.request.block_events)
    rates = run.by_stream(run.plan().rates) if run.sampled else {}
    wanted = {}
    for stream, saved in run.generators.items():
        if stream.name in state.audits or run.is_as_set_up(stream):
            continue
        storage.save(stream.folder / START, saved)
        trials = blocks * rates[stream].sum() if stream in rates else 0.0
        integral = saved.history.latest.integral
        terms = replace(
            Terms.of(integral, run.total, run.request.resolution, trials, error),
            failed_audits=state.failed_audits(stream.name),
            reused=stream.name in state.reused,
            own_cuts=run.request.own_cuts,
        )
        work = audit_work(saved, terms)
        search = {}
        if stream in maxima:
            points = _search_points(run, saved, work)
            search = {"maximum": maxima[stream], "total": run.total, "points": points}
        wanted[f"audit-{run.attempt}-{stream.name}"] = TaskSpec(
            str(stream.folder), work / 1e6, terms=asdict(terms), search=search
        )
    return wanted


def _maximum_weights(run: Run) -> dict[Stream, float]:
    """Foresee the maximum weight of each stream that is to be searched for holes."""
    if not run.sampled or not run.request.demand.shows_tails:
        return {}
    # Later jobs make no trials for the accuracy, and so have a lower maximum than their set-up.
    schedule = run.plan(for_accuracy=not run.request.is_for_jobs)
    one_event = schedule.integral / schedule.demand.events
    return {
        stream: one_event * float(trials.sum())
        for stream, trials in run.by_stream(schedule.rates).items()
        if may_fill(run, stream) and run.generators[stream].history.fillings < MOST_RETRAININGS
    }


def _search_points(run: Run, saved: Saved, audit_work: float) -> int:
    """Size the search for holes. Even a small stream gets some, as it often holds the tails."""
    work = max(audit_work, cost.BRIEF_WORK)
    if run.request.is_for_jobs:
        work = max(work, _SET_UP_SEARCH_WORK, saved.history.work)
    return int(min(work / cost.trial_work(saved.history), MOST_POINTS))
