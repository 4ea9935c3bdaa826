"""The command line. Its modules import the rest of softbit inside their commands, so that it starts fast."""

import atexit
import gc


def main() -> None:
    """Run the command in `sys.argv`."""
    from softbit.cli.app import app
    from softbit.cli.terminal import plain_messages

    atexit.register(gc.freeze)  # else Python spends a fifth of a short run on collecting what it is about to leave
    with plain_messages():
        app(prog_name="softbit")
