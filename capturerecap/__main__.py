"""``python -m capturerecap``."""

from capturerecap.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
