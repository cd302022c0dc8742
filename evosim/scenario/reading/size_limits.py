"""The sizes past which a scenario is refused, before anything that large is allocated."""

from enum import Enum

from evosim.errors import ScenarioError


class Limit(Enum):
    PERIODS = 10_000_000, "periods"
    LABELS = 1_000_000, "periods with labels other than whole numbers"
    OUTPUTS = 10_000_000, "firms × commodities"
    COMMODITIES = 5_000, "commodities"
    ENTRIES = 200_000_000, "numbers in one parameter"
    WINDOW = 50_000_000, "foresight × firms × commodities × (1 + regions + links)"
    IN_MEMORY = 200_000_000, "periods × firms × commodities in memory (give `output` a file)"
    ON_DISK = 5_000_000_000, "periods × firms × commodities"
    RESULTS = 1_500_000_000, "numbers in a trajectory held in memory (give `output` a file)"
    RUNS = 1_000_000, "runs"
    TABLE_BYTES = 250_000_000, "bytes in a table"
    UNPACKED_BYTES = 500_000_000, "bytes in a workbook, unpacked"
    CELLS = 30_000_000, "cells in a table"
    YAML_BYTES = 20_000_000, "bytes in a scenario file (put large data in tables)"
    NESTING = 20, "levels of nesting"
    YAML_VALUES = 2_000_000, "values once aliases are expanded (put large data in tables)"

    def __init__(self, most: int, what: str) -> None:
        self.most = most
        self.what = what

    def enforce(self, size: int) -> int:
        if size > self.most:
            shown = f"{size:,}" if size < 10**18 else "over 10¹⁸"
            raise ScenarioError(
                f"{shown} {self.what} is past the limit of {self.most:,}. Use fewer."
            )
        return size
