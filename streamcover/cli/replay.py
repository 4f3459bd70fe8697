"""`streamcover replay`: the service's pipeline, between a file and standard output."""

import os
import stat
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Final

import click

from streamcover import exact_json
from streamcover.cli.options import with_settings
from streamcover.cli.output import standard_output, write_json
from streamcover.cli.plot import CostPlot
from streamcover.engine.views import best_bound, stray_copies_notice
from streamcover.errors import StreamcoverError
from streamcover.files import FileError, FileOptions, FileRecord, open_records
from streamcover.files.options import file_options
from streamcover.pipeline import Output, Pipeline, PipelineSettings, Rejection
from streamcover.wire.records import OMITTED_AT_ZERO, SummaryRecord

BATCH_RECORDS: Final = 1000
BATCH_BYTES: Final = 16 << 20
TICK_SECONDS: Final = 0.2


class Replay:
    """Cuts records into batches, runs them through the pipeline, and prints the results.

    A given `batch_size` is kept exactly. Without one, a second thread also ends a batch when the
    input pauses, so that the results of a slow pipe are not held back.
    """

    def __init__(
        self,
        settings: PipelineSettings,
        batch_size: int | None,
        assignments: bool,
        plot: CostPlot | None,
    ) -> None:
        self.rejected = 0
        self._pipeline = Pipeline(settings, assignments=assignments)
        self._timed_by = f"--{settings.timed_by}".replace("_", "-")
        self._fixed_size = batch_size
        self._plot = plot
        self._seq = self._skipped = self._pending_bytes = 0
        self._pending: list[FileRecord] = []
        self._size = self._next_size()
        self._lock = threading.Lock()
        self._failure: Exception | None = None

    def run(self, records: Iterable[FileRecord], *, live: bool) -> None:
        """Process the records. `live` says that the input may pause, as a pipe can."""
        try:
            with self._ticking() if live else nullcontext():
                for record in records:
                    with self._lock:
                        self._add(record)
        except FileError:
            self._end_batch()
            raise
        self._end_batch()

    def finish(self) -> None:
        for problem in self._pipeline.intake.tables.problems(name_jobs=True):
            print(f"Note: {problem}", file=sys.stderr)
        self._catch_up()
        self._pipeline.core.tighten()
        stats = self._pipeline.core.stats()
        if stats.stray_copies:
            print(f"Note: {stray_copies_notice(stats.stray_copies)}", file=sys.stderr)
        own = {"events": self._seq, "rejected": self.rejected, "skipped": self._skipped}
        summary = {"type": "summary"} | {
            name: own[name] if name in own else getattr(stats, name)
            for name in SummaryRecord.model_fields
            if name != "type" and (name not in OMITTED_AT_ZERO or getattr(stats, name))
        }
        sys.stdout.buffer.write(exact_json.dumps(summary) + b"\n")
        sys.stdout.buffer.flush()
        if self._plot:
            self._plot.record(self._seq, stats.cost, best_bound(stats))
            self._plot.save()

    def _add(self, record: FileRecord) -> None:
        self._pending.append(record)
        self._pending_bytes += len(record.value)
        heavy = self._pending_bytes > BATCH_BYTES and not self._fixed_size
        if len(self._pending) >= self._size or heavy or self._failure:
            self._end_batch()

    def _next_size(self) -> int:
        """The size of the next batch.

        With a chart, batches start small so that it has many points.
        """
        for_plot = min(1 + self._seq // 200, BATCH_RECORDS)
        return self._fixed_size or (for_plot if self._plot else BATCH_RECORDS)

    def _end_batch(self) -> None:
        if self._failure:
            raise self._failure
        records, self._pending, self._pending_bytes = self._pending, [], 0
        if not records:
            return
        self._seq += len(records)
        output = self._pipeline.process(records, self._seq)
        self._skipped += output.skipped
        for rejection in output.rejections:
            self._report(rejection, records[rejection.record])
        _print(output)
        if self._plot:
            self._size = self._next_size()
            if self._plot.due(self._seq):
                stats = self._pipeline.core.stats()
                self._plot.record(self._seq, stats.cost, best_bound(stats))

    def _catch_up(self) -> None:
        """Do what the engine has put off, as the service does when its input pauses."""
        if self._pipeline.core.behind:
            self._pipeline.core.catch_up()
            _print(self._pipeline.process([], self._seq))

    def _report(self, rejection: Rejection, record: FileRecord) -> None:
        if rejection.reason == "missing_time" and self._pipeline.core.clock is None:
            raise StreamcoverError(
                f"{record.place}: {self._timed_by} needs times, and no event so far has one; "
                "name them with --time-field (JSON Lines) or --time-column (a table)"
            )
        message = rejection.message
        if record.line == 1 and _opens_a_document(record.value):
            message += "; each line must be one whole event (--format json reads other JSON)"
        self.rejected += 1
        print(f"{record.place}: {message} [{rejection.reason}]", file=sys.stderr)

    @contextmanager
    def _ticking(self) -> Iterator[None]:
        """Run the thread that ends batches during pauses.

        The reading stays in the main thread, so that no thread is left stuck in a read at exit.
        """
        stopped = threading.Event()
        ticker = threading.Thread(target=self._tick_until, args=[stopped])
        ticker.start()
        try:
            yield
        finally:
            stopped.set()
            ticker.join()

    def _tick_until(self, stopped: threading.Event) -> None:
        waiting = None
        while not self._failure and not stopped.wait(TICK_SECONDS):
            with self._lock:
                try:
                    if waiting is self._pending and not self._fixed_size:
                        self._end_batch()
                        self._catch_up()
                    sys.stdout.buffer.flush()
                except Exception as error:
                    self._failure = error
                waiting = self._pending or None


def _print(output: Output) -> None:
    for chunk in output.lines():
        write_json(chunk)


def _opens_a_document(line: bytes) -> bool:
    return line.strip() == b"{" or line.lstrip().startswith(b"[")


def _may_pause(file: str) -> bool:
    try:
        status = os.fstat(sys.stdin.fileno()) if file == "-" else Path(file).stat()
    except OSError:
        return False
    return not stat.S_ISREG(status.st_mode)


@click.command("replay")
@click.argument("file")
@click.option(
    "--batch-size",
    type=click.IntRange(1, 2**31),
    metavar="N",
    help="Put exactly this many events in each batch. "
    f"[default: {BATCH_RECORDS}, or fewer while a pipe pauses]",
)
@click.option("--assignments", is_flag=True, help="Also print which vertex serves each edge.")
@click.option(
    "--plot",
    metavar="FILE",
    help="Draw the cost and the lower bound over the stream in this .png, .svg or .pdf file.",
)
@file_options
@with_settings(PipelineSettings, hide={"tombstones", "graph_from_key"})
def command(
    file: str,
    batch_size: int | None,
    assignments: bool,
    plot: str | None,
    file_options: FileOptions,
    settings: PipelineSettings,
) -> None:
    """Run a file's events through the engine, with no broker.

    FILE holds JSON Lines or a graph; `-` is standard input. Output records are printed as JSON
    Lines, then a summary. Rejected events go to standard error, and make the exit status 1.
    """
    chart = CostPlot(plot, title="" if file == "-" else Path(file).name) if plot else None
    replay = Replay(settings, batch_size, assignments, chart)
    with standard_output():
        with open_records(
            file,
            file_options,
            max_record_bytes=settings.max_record_bytes,
            timed=settings.timed_by is not None,
            time_field=settings.time_field,
            time_unit=settings.time_unit,
            progress=not sys.stdout.isatty(),
        ) as records:
            replay.run(records, live=_may_pause(file))
        replay.finish()
    if replay.rejected:
        raise SystemExit(1)
