"""`fmcw-lio` in the test's own process. The fixture `command` starts another."""

from typer.testing import CliRunner

from fmcw_lio.cli import app


def cli(*words, status=0):
    """Checks the exit status, and returns all that was printed."""
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.output
