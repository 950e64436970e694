"""`python -m wearcast` is the `wearcast` command."""

from wearcast.launcher import command

if __name__ == "__main__":
    command()
