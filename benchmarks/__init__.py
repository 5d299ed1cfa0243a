"""Speed, memory and statistical checks. `python -m benchmarks --help` lists them."""
