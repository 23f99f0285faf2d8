"""Run the command as ``python -m skcombine``."""

from skcombine.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
