"""Speed, memory and reliability targets. docs/performance.md has the commands and the figures."""
