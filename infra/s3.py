"""Serve S3 alone, with the keys in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, for Compose."""

import argparse
import contextlib
import os
import signal
from pathlib import Path

from infra.processes import HOST, watch
from infra.services import S3, write_identities


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m infra.s3", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--port", type=int, default=8333)
    parser.add_argument(
        "--bind", default=HOST, help="the gateway's address; the rest is on loopback"
    )
    options = parser.parse_args()
    keys = os.environ.get("AWS_ACCESS_KEY_ID"), os.environ.get("AWS_SECRET_ACCESS_KEY")
    if not (keys[0] and keys[1]):
        parser.error("set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
    write_identities(options.folder, keys[0], keys[1])
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    s3 = S3(options.folder, port=options.port, bind=options.bind)
    with contextlib.suppress(KeyboardInterrupt), s3:
        print(f"Ready at {s3.endpoint}; logging into {s3.folder}", flush=True)
        watch(s3)


if __name__ == "__main__":
    main()
