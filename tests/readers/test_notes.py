"""What notes and errors carry besides their sentence, and how they follow a protocol's declaration."""

from dataclasses import replace

import pytest

from support.recordings import analysed, load, said, spring_pulls, write_table
from workscape.protocol.codec import decode, encode
from workscape.protocol.limits import MAX_READING_NOTES
from workscape.protocol.messages import Stop
from workscape.protocol.protocols import PROTOCOLS
from workscape.protocol.reading import Note, Reading
from workscape.protocol.wording import Term, say
from workscape.readers import ReadError, read
from workscape.readers.assembly.account import listed_notes, notes_that_fit
from workscape.readers.assembly.recording import note_early_end
from workscape.readers.findings import TRUNCATED_FILE, Notes


def options_in(parts):
    return [(part.option, part.text) for part in parts if isinstance(part, Term)]


def refusal(*files, **options):
    with pytest.raises(ReadError) as raised:
        load(*files, **options)
    return raised.value


def test_a_warning_reaches_the_result_with_its_cause_values_and_parts(tmp_path):
    path = write_table(tmp_path / "pulls.csv", spring_pulls(), "trap (um),force,segment")
    recording = read(path, temperature=298, length_unit="nm")
    [finding] = [finding for finding in analysed(recording).findings if finding.code == "unit_converted"]
    assert finding.cause == "units"
    assert finding.values == {"channel": "trap", "column": "'trap (um)'", "unit": "um", "run_unit": "nm"}
    assert options_in(finding.parts) == [("length_unit", "--length-unit"), ("unit", "--unit trap=nm")]
    assert decode(encode(Stop(seq=1, reading=recording.reading))).reading == recording.reading


def test_a_routine_note_marks_its_options(tmp_path):
    recording = read(write_table(tmp_path / "a.csv", spring_pulls()), temperature=298, settings={"force_sign": -1})
    assert options_in(recording.reading.notes[0].parts) == [("force_sign", "--force-sign")]


def test_a_name_that_looks_like_an_option_stays_text(tmp_path):
    name = "`--part` {x} --skip.csv"
    error = refusal(write_table(tmp_path / name, spring_pulls()), velocity=5)
    assert str(error) == f"{name} has a trap column; leave out --velocity, or drop it with --map trap=_"
    assert options_in(error.text.parts) == [("velocity", "--velocity"), ("map", "--map trap=_")]


def test_a_column_s_fault_keeps_its_options_inside_an_error(tmp_path):
    (tmp_path / "a.txt").write_text("trap\tforce\n" + "1,250\t0.5\n" * 20)
    assert options_in(refusal(tmp_path / "a.txt").text.parts) == [
        ("decimal", "--decimal point"),
        ("decimal", "--decimal comma"),
    ]


def test_a_reading_that_stops_names_no_folder_and_keeps_the_error_s_options(tmp_path):
    path = write_table(tmp_path / "pulls.csv", spring_pulls())
    recording = read(path, temperature=298)
    note_early_end(recording, say("{path} cannot be read; check `--encoding`", path=str(path)))
    note = recording.reading.notes[0]
    assert note.message.endswith("not whole: pulls.csv cannot be read; check --encoding.")
    assert options_in(note.parts) == [("encoding", "--encoding")]
    assert tmp_path.name not in recording.reading.model_dump_json()


def test_long_and_invalid_names_are_bounded_in_every_field():
    notes = Notes()
    notes.warn(TRUNCATED_FILE.variant(seen="{file}: give `--part`."), file="\udcff" + "x" * 100_000)
    [note] = listed_notes(notes)
    assert note.message.startswith("?xx")
    assert len(note.model_dump_json()) < 2000


def test_very_many_notes_give_up_their_parts_before_their_sentences():
    note = Note(message=say("{name} `--part`", name="x" * 700), values={"name": "x" * 700})
    assert notes_that_fit([note] * 20) == [note] * 20
    assert notes_that_fit([note] * 500) == [Note(message=note.message)] * MAX_READING_NOTES
    assert len(Reading(notes=notes_that_fit([Note(message="分" * 800)] * 500)).model_dump_json().encode()) < 300_000


def test_a_note_of_an_older_release_is_still_a_finding():
    old = {"code": "file_grew", "severity": "warning", "message": "a.csv grew; raise --settle."}
    [finding] = Reading.model_validate({"notes": [old]}).findings()
    assert (finding.text, finding.cause, finding.values) == (old["message"], None, {})


def test_a_setting_that_the_protocol_lacks_is_warned_of_or_refused(tmp_path):
    path = write_table(tmp_path / "a.csv", spring_pulls())
    _, recording = load(path, settings={"states": 3})
    assert said(recording, "option_unused") == "--states had no effect: it is for --protocol hopping."
    _, recording = load(path, protocol="hopping", settings={"range": (0, 1), "molecule": 0})
    assert said(recording, "option_unused").startswith("--range had no effect: it is for --protocol pulling or")
    error = refusal(path, protocol="umbrella", stiffness=0.1, settings={"molecule": 0})
    assert str(error) == "--molecule picks one tether of a pulling run, and this run is umbrella; leave it out"


def test_an_unknown_protocol_is_refused(tmp_path):
    error = refusal(write_table(tmp_path / "a.csv", spring_pulls()), protocol="puling")
    assert str(error).startswith("--protocol: must be 'pulling', ")


@pytest.mark.parametrize(
    ("header", "complaint"),
    [
        ("signal", "a.csv does not say what its one column holds; give --columns force"),
        ("extension", "a.csv has no column known as force; choose with --map force=NAME"),
        ("time,signal", "a.csv has no column known as force; choose with --map force=NAME"),
        ("time,force", "a.csv has no segment column to tell bursts apart; name it with --map segment=NAME"),
    ],
)
def test_errors_follow_what_a_protocol_declares(tmp_path, monkeypatch, header, complaint):
    declared = replace(PROTOCOLS["umbrella"], channels=[("force",)], segment="burst", needs_segments=True)
    monkeypatch.setitem(PROTOCOLS, "umbrella", declared)
    ramp = spring_pulls(1)["trap"]
    path = write_table(tmp_path / "a.csv", dict.fromkeys(header.split(","), ramp))
    assert str(refusal(path, protocol="umbrella")) == complaint
    sound = write_table(tmp_path / "b.csv", {"force": ramp, "segment": ramp // 150})
    assert set(load(sound, protocol="umbrella")[0]) == {"force", "segment"}
