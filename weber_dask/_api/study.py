"""Running a study: its scenarios are checked, solved unless their results still hold, and compared."""

import contextlib
import graphlib
import hashlib
import json
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from .._blocks import Passes, complete, together
from .._errors import NO_PLAN, InputError, current_spelling, locating_errors, option, spelling_options
from .._model.solution import NoPlan, Solution
from .._output import summary
from .._output.draft import (
    COMPARISON,
    REPORT,
    RESULT,
    WORK,
    Draft,
    drafting,
    holds_result,
    open_result,
    own_entries,
)
from .._output.folder import Folder, modified_at
from .._output.restore import restore_solution
from .._output.summary import LEDGER, Varied
from .._progress import notify
from .._readers.dataset import Dataset
from .._readers.roads.network import Roads
from .._version import __version__
from .job import Job, connected, scratch_for
from .plan import Plan
from .problem import Readings
from .settings import FIT_OPTIONS, files_named
from .study_file import OF_THE_RUN, Scenario, keeps_today, read_study

if TYPE_CHECKING:
    from .._output.comparison import Comparison

_ROWS_WORTH_SHARING = 1_000_000
"""With fewer, a pass costs nothing, and it is better that the results appear one by one."""


def run(
    study: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    scheduler: str | None = None,
) -> "Comparison":
    """Solve the scenarios of a study file, and compare them, as `weber-dask run` does.

    Parameters
    ----------
    study : path
        A TOML file whose keys are the long flags of `fit`, with `input` and `k`. Each ``[scenario.NAME]``
        overrides some.
    out : path or URL
        It gets the comparison, and a folder for each scenario. A second run solves only what has changed.
    overwrite : bool
        Solve every scenario again, and replace results that the study did not write.
    scheduler : str, optional
        The address of a Dask scheduler. By default any active client serves.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import pathlib, weber_dask
    >>> _ = pathlib.Path("shops.csv").write_text("x,y\\n0,0\\n1,0\\n9,0\\n")
    >>> _ = pathlib.Path("study.toml").write_text(
    ...     'input = "shops.csv"\\n[scenario.one]\\nk = 1\\n[scenario.two]\\nk = 2'
    ... )
    >>> weber_dask.run("study.toml", "scenarios").table["sites"].to_pylist()
    [1, 2]
    """
    from .._output.comparison import compare

    command = ("weber-dask", "run", os.fspath(study))
    with spelling_options(partial(_as_key, current_spelling())):
        work = _Study(read_study(study), command, Folder(out), overwrite)
        with contextlib.ExitStack() as held:
            draft = held.enter_context(drafting(out, COMPARISON, overwrite=overwrite or bool(work.ledger)))
            draft.require_room([REPORT], [source for job in work.jobs.values() for source in job.sources])
            work.require_room()
            held.enter_context(connected(scheduler, draft.folder))
            for place, data in enumerate(work.datasets):
                held.enter_context(scratch_for(data, draft, scheduler, f"points-{place}"))
            work.solve()
        comparison = compare(work.results(), command=command)
        comparison.save(out, overwrite=True)
    return comparison


def _as_key(as_given: Callable[[str, Any], str], parameter: str, value: Any = None) -> str:
    """An option as a study file has it. Those of the whole run are `as_given` by the caller."""
    if parameter in OF_THE_RUN or parameter in ("X", "n_samples", "sample_weight") or " " in parameter:
        return as_given(parameter, value)
    key = next(
        (own.key for own in FIT_OPTIONS if own.name == parameter),
        parameter.removeprefix("Sites.").replace("_", "-"),
    )
    return key if value is None else f"{key} = {json.dumps(value, default=str)}"


class _Study:
    """Making one reads the files of sites and checks every scenario. Nothing is written."""

    def __init__(
        self, scenarios: Sequence[Scenario], command: Sequence[str], folder: Folder, overwrite: bool
    ) -> None:
        self.scenarios, self.folder, self.overwrite = {own.name: own for own in scenarios}, folder, overwrite
        self.jobs: dict[str, Job] = {}
        with Readings().shared():
            for own in scenarios:
                with locating_errors(f"the scenario {own.name!r}"):
                    job = self.jobs[own.name] = Job(own.inputs, own.settings, command, own.sweep)
                    if keeps_today(own, self.scenarios):
                        job.restate(job.problems[0].today())
        self.sources = {
            name: None if keeps_today(own, self.scenarios) else own.source
            for name, own in self.scenarios.items()
        }
        for name in self.scenarios:
            self._require_one_plan(name)
        self._versions = {
            name: [list(job.manifest.values()), list(map(modified_at, job.files))]
            for name, job in self.jobs.items()
        }
        self.ledger = self._read_ledger()
        """For each scenario that was begun: its fingerprint, whether it ended, and why it has no plan."""

    @property
    def datasets(self) -> list[Dataset]:
        return list(dict.fromkeys(job.data for job in self.jobs.values()))

    def require_room(self) -> None:
        """Only the study's own results are replaced without leave."""
        for name, job in self.jobs.items():
            location = self.folder.url(name)
            if self.folder.is_link(name):
                raise InputError(
                    f"{self.folder.show(name)} is a link, and a scenario cannot leave the output."
                )
            with (
                locating_errors(f"the scenario {name!r}"),
                drafting(location, overwrite=self._may_replace(name)) as draft,
            ):
                draft.require_room(job.names, job.sources)

    def solve(self) -> None:
        order = graphlib.TopologicalSorter({name: [own] if own else [] for name, own in self.sources.items()})
        order.prepare()
        while order.is_active():
            ready = sorted(order.get_ready(), key=list(self.scenarios).index)
            waiting = [name for name in ready if not self._still_holds(name) and self._has_sites(name)]
            batches: dict[Dataset | str, list[str]] = {}
            for name in waiting:
                batches.setdefault(self._batch_of(name), []).append(name)
            for batch in batches.values():
                self._solve_together(batch)
            order.done(*ready)

    def results(self) -> dict[str, str | NoPlan]:
        """What to compare: each scenario, and each value of one that is a sweep."""
        results: dict[str, str | NoPlan] = {}
        for name, job in self.jobs.items():
            if reason := self.ledger[name].get("no_plan"):
                results[name] = NoPlan(reason)
            elif job.sweep is None:
                results[name] = self.folder.url(name)
            else:
                record = summary.read_summary(Folder(self.folder.url(name)))
                varied = Varied(record["varied"], ())
                for row in record[f"by_{varied.name}"]:
                    own = f"{name}/{varied.folder(row[varied.name])}"
                    results[own] = NoPlan(row["no_plan"]) if "no_plan" in row else self.folder.url(own)
        if all(isinstance(own, NoPlan) for own in results.values()):
            name, first = next(iter(results.items()))
            raise InputError(f"No scenario has a plan. In {name!r}: {getattr(first, 'reason', '')}")
        return results

    def _solve_together(self, names: list[str]) -> None:
        notify(f"Solving {', '.join(names)}.")
        with contextlib.ExitStack() as held:
            drafts: list[Draft] = []
            works = []
            for name in names:
                job, resumes = self.jobs[name], self._is_current(name)
                drafts.append(held.enter_context(drafting(self.folder.url(name), overwrite=True)))
                checkpoint = held.enter_context(job.checkpointing(drafts[-1], resume=resumes))
                self._record(name, ended=False)
                works.append(self._planning(name, checkpoint))
            outcomes = complete(self.jobs[names[0]].data.points, together(works))
            for name, draft, plans in zip(names, drafts, outcomes, strict=True):
                if isinstance(plans, NoPlan):
                    self._record_no_plan(name, plans.reason)
                else:
                    self.jobs[name].write(draft, plans)
                    self._record(name, ended=True)

    def _planning(self, name: str, checkpoint: str) -> Passes[list[Solution | NoPlan] | NoPlan]:
        job = self.jobs[name]
        job.request = job.request.started()
        with locating_errors(f"the scenario {name!r}"):
            try:
                return (yield from job.planning(checkpoint))
            except NO_PLAN as error:
                return NoPlan(str(error))

    def _batch_of(self, name: str) -> Dataset | str:
        """Those of one large dataset share passes. One with a time limit needs the machine to itself."""
        job = self.jobs[name]
        with locating_errors(f"the scenario {name!r}"):
            job.read_points()
        shares = job.request.options.time_limit is None and job.data.n_rows >= _ROWS_WORTH_SHARING
        return job.data if shares else name

    def _has_sites(self, name: str) -> bool:
        """Give a scenario the sites that it keeps. If they do not exist, it has no plan either."""
        if (source := self.sources[name]) is None:
            return True
        job, sites = self.jobs[name], str(self.scenarios[name].sites)
        if self.ledger[source].get("no_plan") or not holds_result(self.folder.url(sites)):
            self._record_no_plan(name, f"It keeps the sites of {sites!r}, which has no plan.")
            return False
        with locating_errors(f"the scenario {name!r}"):
            metric = self.jobs[source].problems[0]._parts.distance.metric
            solution = restore_solution(
                *open_result(self.folder.url(sites)), metric if isinstance(metric, Roads) else None
            )
            job.restate(job.problems[0].keeping(Plan(self.jobs[source].problems[0], solution)))
        return True

    def _require_one_plan(self, name: str) -> None:
        if (source := self.sources[name]) is None:
            return
        plans = [f"{source}/{own}" for own in self.jobs[source].folders] or [source]
        if self.scenarios[name].sites not in plans:
            raise InputError(
                f"In the scenario {name!r}: {source!r} has no plan {self.scenarios[name].sites!r}. Give one "
                f"such as {option('sites', plans[0])}."
            )

    def _fingerprint(self, name: str) -> str:
        """It differs if the settings, a file that they name, or the sites that are kept have changed."""
        own = self.scenarios[name]
        source = self.sources[name]
        named = files_named(self.scenarios[name].settings)
        # The same files may be named from another working folder.
        settings = {
            key: Folder(value).url() if value in named else value for key, value in own.settings.items()
        }
        inputs = [Folder(path).url() for path in own.inputs]
        sweep = own.sweep and (own.sweep.option.name, own.sweep.values)
        state = [
            __version__,
            inputs,
            settings,
            sweep,
            own.sites,
            self._versions[name],
            source and self._fingerprint(source),
        ]
        return hashlib.sha256(json.dumps(state, sort_keys=True).encode()).hexdigest()[:16]

    def _is_current(self, name: str) -> bool:
        return not self.overwrite and self.ledger.get(name, {}).get("fingerprint") == self._fingerprint(name)

    def _still_holds(self, name: str) -> bool:
        if not self._is_current(name) or not (entry := self.ledger[name])["ended"]:
            return False
        folder = Folder(self.folder.url(name))
        is_whole = folder.is_file(summary.NAME) and all(
            map(folder.exists, summary.read_summary(folder)["files"])
        )
        if holds := bool(entry.get("no_plan")) or is_whole:
            notify(f"{name} has not changed.")
        return holds

    def _may_replace(self, name: str) -> bool:
        return self.overwrite or name in self.ledger

    def _read_ledger(self) -> dict[str, dict[str, Any]]:
        try:
            return dict(json.loads(self.folder.read(LEDGER))["scenarios"])
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.folder.show(LEDGER)} is damaged, or is not a study's. Move it away."
            ) from None

    def _record_no_plan(self, name: str, reason: str) -> None:
        """An earlier result must not pass for that of the scenario as it now stands."""
        notify(f"{name} has no plan. {reason}")
        folder = Folder(self.folder.url(name))
        for entry in [summary.NAME, *earlier] if (earlier := own_entries(folder, RESULT)) is not None else []:
            folder.remove(entry)
        self._record(name, ended=True, no_plan=reason)

    def _record(self, name: str, **entry: Any) -> None:
        self.ledger[name] = {"fingerprint": self._fingerprint(name), **entry}
        content = json.dumps({"format_version": 1, "scenarios": self.ledger}, indent=2)
        self.folder.write(f"{WORK}/{LEDGER}", content.encode())
        self.folder.move(f"{WORK}/{LEDGER}", LEDGER)
