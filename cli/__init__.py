"""The command line. Its modules import the rest of softbit inside their commands, so that it starts fast."""


def main() -> None:
    """Run the command in `sys.argv`."""
    from softbit.cli.app import app
    from softbit.cli.terminal import plain_messages

    with plain_messages():
        app(prog_name="softbit")
