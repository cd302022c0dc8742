"""The sizes past which a scenario is refused, before anything that large is allocated."""

from enum import Enum

from evosim.errors import ScenarioError


class Limit(Enum):
    PERIODS = 10_000_000, "periods"
    OUTPUTS = 10_000_000, "firms × commodities"
    COMMODITIES = 5_000, "commodities"
    ENTRIES = 200_000_000, "numbers in one parameter"
    RESULTS = 1_000_000_000, "numbers held in memory (the command line writes them to disk)"
    RUNS = 1_000_000, "runs"
    TABLE_BYTES = 1_000_000_000, "bytes in a table"
    YAML_BYTES = 20_000_000, "bytes in a scenario file (put large data in tables)"
    NESTING = 20, "levels of nesting"
    YAML_VALUES = 2_000_000, "values once aliases are expanded (put large data in tables)"

    @property
    def most(self) -> int:
        return self.value[0]

    def enforce(self, size: int) -> int:
        if size > self.most:
            shown = f"{size:,}" if size < 10**18 else "over 10¹⁸"
            raise ScenarioError(
                f"{shown} {self.value[1]} is past the limit of {self.most:,}. Use fewer."
            )
        return size
