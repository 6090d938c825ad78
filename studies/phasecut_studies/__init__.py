"""Studies, benchmarks and lessons. The `phasecut-study` command is the public interface."""
