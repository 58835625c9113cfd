"""Hands over a library and its report together, or neither."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from ...core.feedback import Feedback
from ...core.spectra.library import Library
from ...geodata.libraries.writing import check_library_output, write_draft
from ...geodata.writing.staging import staged
from ..framework.given import Given
from .library_report import LibraryReport


@contextmanager
def library_delivery(
    given: Given, title: str, inputs: Sequence[str], feedback: Feedback
) -> Iterator[Callable[[Library, LibraryReport], None]]:
    """Check OUTPUT and REPORT now, and yield the function that writes them."""
    output, report = given.output("OUTPUT"), given.output("REPORT")
    check_library_output(output, inputs=inputs, others=[report])
    with staged([output, report], inputs=inputs) as (library_draft, report_draft):

        def write(library: Library, page: LibraryReport) -> None:
            write_draft(library, library_draft, output)
            page.tell(feedback)
            if report:
                page.write(report_draft, title, feedback)

        yield write
        feedback.check()
