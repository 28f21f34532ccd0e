"""`python -m imcp_ros` is the `imcp` command."""

from imcp_ros.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
