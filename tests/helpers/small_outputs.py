"""Small outputs, and what a user may do to them."""

from pathlib import Path

from commands import contents, run

ANIMATE = ("animate", "--t-max", "5", "--frames", "2")
OURS = Path("ours.zarr")


def refused(*arguments):
    """The message of a command that must do no work and change no file."""
    before = contents()
    message = run(*arguments, status=2).stderr
    assert {
        path: data for path, data in contents().items() if not path.name.endswith("lock")
    } == before
    assert message.count("\n") == 1
    return message
