"""`workscape analyze`: files to a result, with no service."""

import atexit
import gc
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from .common.errors import fail
from .common.file_options import GivenOptions, reading_options, with_file_options
from .common.output import as_ascii
from .common.progress import with_progress

_OUTPUT = "Output"
_NEW_OBJECTS_PER_COLLECTION = 50_000


def _output(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, show_default=False, rich_help_panel=_OUTPUT)


@with_file_options
def analyze(
    given: GivenOptions,
    json: Annotated[
        bool, Option("--json", help="Print only the result document, which is always in kT.", rich_help_panel=_OUTPUT)
    ] = False,
    verbose: Annotated[
        bool | None,
        Option(
            "--verbose/--brief",
            help="Print everything, or about ten lines. By default a terminal gets those, and a pipe or a file all.",
            show_default=False,
            rich_help_panel=_OUTPUT,
        ),
    ] = None,
    output_unit: Annotated[
        str | None, _output("UNIT", "Of energies in the summary, report and CSV: kT (default), kJ/mol, kcal/mol.")
    ] = None,
    report: Annotated[Path | None, _output("FILE.html", "Write a self-contained page of figures.")] = None,
    profile_csv: Annotated[Path | None, _output("FILE", "Write a profile as CSV.")] = None,
    profile: Annotated[str | None, _output("NAME", "Which to print, draw and write; by default the best.")] = None,
    work_csv: Annotated[Path | None, _output("FILE", "Write each pull's work and first rip as CSV.")] = None,
    rips_csv: Annotated[Path | None, _output("FILE", "Write every rip as CSV.")] = None,
    states_csv: Annotated[Path | None, _output("FILE", "Write the states of each hold as CSV.")] = None,
    samples_csv: Annotated[Path | None, _output("FILE", "Write the samples as one file that needs no options.")] = None,
) -> None:
    """Analyse files, and print the verdict, the number to quote and what to do next.

    \b
    Examples:
      workscape analyze pulls.csv --temperature 25C --stiffness 0.1pN/nm --report pulls.html
      workscape analyze --forward "u*.txt" --reverse "f*.txt" --columns _,trap,time,force --temperature 298
      workscape analyze --windows windows.dat --energy-unit kJ/mol --temperature 300 --output-unit kJ/mol
      workscape analyze rig1-hairpin.workscape --range 110 190

    workscape inspect FILE shows a file's columns, and the options that it needs.
    """
    # The libraries make half a million objects. Searching them for garbage would take a fifth of a short analysis.
    gc.set_threshold(_NEW_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    gc.disable()

    from ..client.notebook.outputs import Outputs
    from ..client.notebook.recordings import analyse_recording
    from ..figures.terminal import brief_text, print_notes, result_as_text
    from ..protocol.errors import Refusal
    from ..readers.assembly.recording import open_recording
    from ..readers.source import ReadError

    gc.freeze()
    gc.enable()
    try:
        outputs = Outputs(
            output_unit=output_unit,
            profile=profile,
            report=report,
            profile_csv=profile_csv,
            work_csv=work_csv,
            rips_csv=rips_csv,
            states_csv=states_csv,
            samples_csv=samples_csv,
        )
        if output_unit and json and not (report or profile_csv or work_csv):
            fail("--output-unit does not apply to --json, whose energies are always in kT; leave one of them out")
        recording = open_recording(given.get("files", []), reading_options(given))
        result, origin = analyse_recording(recording, outputs, with_progress)
    except (ReadError, Refusal) as error:
        fail(error)
    shown = origin.to_show(result)
    if json:
        print_notes(shown.reading)
        print(as_ascii(result.model_dump_json()))
    else:
        in_full = (not sys.stdout.isatty() or bool(profile)) if verbose is None else verbose
        print((result_as_text if in_full else brief_text)(shown, outputs.view()))
