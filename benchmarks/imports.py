"""How fast large files are imported, and oversized ones refused. Linux only.

Each import is the real command in a process of its own, start-up and storing included. So is each
call of `pandas.read_csv`.

Usage: python -m benchmarks.imports [--scale 0.1]
"""

import argparse
import gzip
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from numpy.random import Generator

ROUNDS = 3  # the fastest counts
CELLS = 10_000
POPULATION_STEPS = 1_000  # at scale 1
RECEIPT_LINES = 1_000_000  # at scale 1
LINES_PER_RECEIPT = 2
SITES = 20
READ_CSV = "import sys, pandas; pandas.read_csv(sys.argv[1])"


@dataclass(frozen=True, order=True)
class Run:
    """The cost of one process. Runs compare by wall time."""

    seconds: float
    cpu_seconds: float
    peak_gb: float
    output: str


def run(*arguments: object, status: int = 0) -> Run:
    """Run Python with the arguments, and stop unless it exits with `status`."""
    began = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        output = process.stdout.read().decode()
        _, code, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(code) != status:
        raise SystemExit(output)
    cpu = usage.ru_utime + usage.ru_stime
    return Run(time.perf_counter() - began, cpu, usage.ru_maxrss * 1024 / 1e9, output)


def time_import(kind: str, path: Path, status: int = 0) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        run("-m", "meshcast", "init", folder, "--timezone", "Asia/Tokyo", "--country", "JP")
        return run("-m", "meshcast", "import", kind, path, "-w", folder, status=status)


def time_import_and_pandas(path: Path) -> tuple[Run, Run]:
    """The fastest import of a population file, and the fastest `read_csv` of it."""
    pairs = [(time_import("population", path), run("-c", READ_CSV, path)) for _ in range(ROUNDS)]
    return min(ours for ours, _ in pairs), min(theirs for _, theirs in pairs)


def write_files(folder: Path, scale: float) -> None:
    """Write all inputs.

    A child's peak memory starts from its parent's. So this runs in a process of its own, and the
    large libraries are imported only there.
    """
    import numpy as np  # noqa: PLC0415

    random = np.random.default_rng(0)
    write_population(folder, int(POPULATION_STEPS * scale), random)
    write_receipts(folder, int(RECEIPT_LINES * scale), random)
    write_oversized(folder)


def write_population(folder: Path, steps: int, random: "Generator") -> None:
    """The same readings in canonical columns and in Docomo's layout."""
    import pandas as pd  # noqa: PLC0415

    from meshcast.geo.mesh import Mesh  # noqa: PLC0415

    corner = Mesh.at(35.4, 139.4, 4)
    cells = [corner.shifted(*divmod(number, 100)).code for number in range(CELLS)]
    with (folder / "canonical.csv").open("w") as plain, (folder / "docomo.csv").open("w") as docomo:
        plain.write("time,cell,population\n")
        docomo.write("date,time,area,residence,age,gender,population\r\n")
        for stamp in pd.date_range("2025-04-01", periods=steps, freq="10min"):
            readings = list(zip(cells, random.integers(10, 9000, CELLS).tolist(), strict=True))
            iso = f"{stamp:%Y-%m-%dT%H:%M:%S}+09:00"
            packed = f"{stamp:%Y%m%d,%H%M}"
            plain.writelines(f"{iso},{cell},{people}\n" for cell, people in readings)
            docomo.writelines(f"{packed},{cell},-1,-1,-1,{people}\r\n" for cell, people in readings)


def write_receipts(folder: Path, count: int, random: "Generator") -> None:
    """The same `count` lines as a Japanese till's journal and in canonical columns."""
    import numpy as np  # noqa: PLC0415
    import pandas as pd  # noqa: PLC0415

    receipt = np.arange(count) // LINES_PER_RECEIPT
    seconds = np.sort(random.integers(0, 365 * 86400, receipt[-1] + 1))[receipt]
    stamps = pd.Series(np.datetime_as_string(np.datetime64("2025-01-01") + seconds.astype("m8[s]")))
    item = random.integers(0, 300, count)
    quantity = random.integers(1, 4, count)
    amount = pd.Series((300 + 10 * item) * quantity)
    lines = {
        "取引No": pd.Series(receipt).astype("str").str.zfill(21),
        "取引日": stamps.str[:10].str.replace("-", "/"),
        "取引時間": stamps.str[11:],
        "店舗名": "店" + pd.Series(receipt % SITES).astype("str"),
        "取引種別": "会計",
        "商品名": "商品" + pd.Series(item).astype("str"),
        "商品単価": 300 + 10 * item,
        "商品数": quantity,
        "商品合計金額": amount,
        "合計": amount.groupby(receipt).transform("sum") * 11 // 10,
    }
    journal = pd.DataFrame(lines)
    journal.to_csv(folder / "journal.csv", index=False, encoding="cp932")
    plain_lines = journal.iloc[:, [0, 3, 5, 6, 7]].set_axis(
        ["receipt", "site", "item", "price", "quantity"], axis=1
    )
    plain_lines.assign(time=stamps.str.replace("T", " ").str.replace("-", "/")).to_csv(
        folder / "receipts.csv", index=False
    )


def write_oversized(folder: Path) -> None:
    """Files that exceed the limits on size, unpacked size and nesting."""
    with (folder / "huge.csv").open("wb") as file:
        file.truncate(1_001_000_000)
    (folder / "bomb.gz").write_bytes(gzip.compress(bytes(10_000_000)) * 500)
    with zipfile.ZipFile(folder / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for number in range(20):
            archive.writestr(f"{number}.csv", bytes(10_000_000))
    (folder / "deep.gz").write_bytes(b"time,site,sales\n")
    for _ in range(20):
        (folder / "deep.gz").write_bytes(gzip.compress((folder / "deep.gz").read_bytes()))


def report_population(folder: Path, rows: float) -> None:
    (folder / "empty.csv").write_text("time,cell,population\n")
    our_start, their_start = time_import_and_pandas(folder / "empty.csv")
    print(f"start-up: {our_start.seconds:.1f} s, and {their_start.seconds:.1f} s for pandas")
    for name in ("canonical.csv", "docomo.csv"):
        ours, theirs = time_import_and_pandas(folder / name)
        our_work = ours.cpu_seconds - our_start.cpu_seconds
        their_work = theirs.cpu_seconds - their_start.cpu_seconds
        print(
            f"{rows:,.0f} population rows, {name}: {ours.seconds:.1f} s, "
            f"{ours.seconds / theirs.seconds:.2f} times read_csv (limit 2), "
            f"{ours.peak_gb:.2f} GB (limit 2). CPU: {ours.cpu_seconds:.1f} s, "
            f"{ours.cpu_seconds / theirs.cpu_seconds:.2f} times, "
            f"or {our_work / their_work:.2f} without start-up"
        )


def report_receipts(folder: Path, lines: float) -> None:
    for name in ("receipts.csv", "journal.csv"):
        best = min(time_import("pos", folder / name) for _ in range(ROUNDS))
        print(
            f"{lines:,.0f} receipt lines, {name}: {best.seconds:.1f} s (limit 10), "
            f"{best.cpu_seconds:.1f} s of CPU, {best.peak_gb:.2f} GB"
        )


def report_refusals(folder: Path) -> None:
    for name in ("huge.csv", "bomb.zip", "bomb.gz", "deep.gz"):
        ours = time_import("pos", folder / name, status=1)
        print(f"refused in {ours.seconds:.1f} s, {ours.peak_gb:.2f} GB: {ours.output.strip()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the numbers of rows")
    scale = parser.parse_args().scale
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_files, folder, scale).result()
        report_population(folder, CELLS * POPULATION_STEPS * scale)
        report_receipts(folder, RECEIPT_LINES * scale)
        report_refusals(folder)


if __name__ == "__main__":
    main()
