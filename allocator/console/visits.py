"""One request's view of the installation, and the running of a view with its errors."""

import logging
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import datetime

from starlette.datastructures import ImmutableMultiDict
from starlette.responses import Response

from allocator.console.rendering import problem, render
from allocator.console.tasks import Shelf, Task
from allocator.environment import Environment
from allocator.errors import AllocatorError, DatabaseUnavailable
from allocator.logs import describe
from allocator.rebalance.shown import Changed
from allocator.store.postgres.database import Database
from allocator.store.postgres.session import Session

log = logging.getLogger(__name__)
View = Callable[["Visit"], Response]
Fields = ImmutableMultiDict[str, str]
Files = dict[str, bytes]  # by name
_warnings: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class NotFound(AllocatorError):
    """What the address names does not exist."""


@dataclass(frozen=True)
class Console:
    database: Database
    environment: Environment
    clock: Callable[[], datetime]
    read_only: bool
    uploads: Shelf[Files]
    tasks: Shelf[tuple[Task, View]] = field(default_factory=lambda: Shelf(500))

    def run(self, view: View, fields: Fields, writes: bool, task: Task | None = None) -> Response:
        """Each view has a new connection, so none waits for another, or suffers a past outage."""
        logging.getLogger("allocator").addHandler(_COLLECTOR)
        _warnings.set(warnings := list[str]())
        back = task.back if task else "/"
        try:
            with self.database.connect() as session:
                if not writes:
                    session.forbid_writes()
                return view(Visit(self, session, self.clock(), fields, warnings, task))
        except DatabaseUnavailable as error:
            return problem(503, "The database is not answering", str(error), back)
        except Changed as error:
            return problem(409, "This has changed since you saw it", str(error), back)
        except NotFound as error:
            return problem(404, "Not found", str(error), back)
        except AllocatorError as error:
            return problem(400, "That did not work", str(error), back)
        except Exception as error:
            log.error("%s", describe(error))
            return problem(500, "Something went wrong", describe(error), back)


@dataclass(frozen=True)
class Visit:
    console: Console
    session: Session
    now: datetime
    fields: Fields  # of the query, or of the form
    warnings: list[str]  # that were logged so far
    task: Task | None

    def text(self, name: str) -> str:
        return self.fields.get(name, "").strip()

    def progress(self, stage: str, done: int = 0, total: int = 0) -> None:
        if self.task:
            self.task.progress = stage, done, total

    def offer(self, title: str, view: View, back: str, needs_reason: bool = False) -> str | None:
        """The address that runs the view once. The view holds what was shown, and no form does."""
        if self.console.read_only:
            return None
        return "/tasks/" + self.console.tasks.put((Task(title, self.now, back, needs_reason), view))

    def page(self, template: str, status: int = 200, /, **content: object) -> Response:
        common = {
            "now": self.now,
            "read_only": self.console.read_only,
            "warnings": list(dict.fromkeys(self.warnings)),
        }
        return render(template, status, **common, **content)

    def done(self, title: str, *lines: str, onward: tuple[str, str]) -> Response:
        """The page after a write. `onward` is the title and the address of the next step."""
        log.info("%s. %s", title, " ".join(" ".join(lines).split()))
        return self.page("done.html", title=title, lines=lines, onward=onward)


class _Collector(logging.Handler):
    """Gives each warning to the visit in whose thread it was logged."""

    def emit(self, record: logging.LogRecord) -> None:
        if (warnings := _warnings.get()) is not None:
            warnings.append(record.getMessage())


_COLLECTOR = _Collector(logging.WARNING)
