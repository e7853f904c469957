"""Taking 100 cells from a generated, gzipped OpenCellID dump of ten million rows."""

import gzip
import random
import tempfile
from pathlib import Path

from common import finish, judge, seconds_and_mb

ROWS = 10_000_000


def generate(path: Path) -> None:
    draw = random.Random(1)
    with gzip.open(path, "wt", compresslevel=1) as file:
        file.write(
            "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal\n"
        )
        for cell in range(ROWS):
            radio = ("GSM", "UMTS", "LTE", "NR")[cell % 4]
            lon, lat = draw.uniform(-10, 30), draw.uniform(36, 60)
            file.write(
                f"{radio},262,{cell % 7},{cell % 9000},{cell},0,{lon:.6f},{lat:.6f},"
                "1000,4,1,1549846354,1746454382,0\n"
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        dump = Path(folder, "cells.csv.gz")
        generate(dump)
        seconds, peak_mb = seconds_and_mb(
            "sites", dump, "--radio", "LTE", "--box", "47,6,55,15", "--count", 100
        )
        print(f"{ROWS:,} rows, {dump.stat().st_size / 1e6:.0f} MB packed, in {seconds:.0f} s")
    judge("peak memory, MB", peak_mb, at_most=500)
    finish()
