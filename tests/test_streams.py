import io
import sys

import click
import pytest

from upra_dask.cli.program import Program


@pytest.mark.parametrize(("chosen", "expected"), [(None, "CO₂".encode()), ("cp1252", rb"CO\u2082")])
def test_redirected_output_takes_any_name(chosen, expected, monkeypatch):
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    if chosen:
        monkeypatch.setenv("PYTHONIOENCODING", chosen)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "cp1252"))
    program = Program()
    program.command("say")(lambda: click.echo("CO₂", nl=False))
    with pytest.raises(SystemExit) as stop:
        program.main(["say"])
    assert not stop.value.code and written.getvalue() == expected
