from typer.testing import CliRunner

from bci_server.cli.app import app


def bci(*arguments):
    """What the command prints. A BciError is raised, for the test to look at."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output
