"""The `phasecut` command. It only presents what the library returns."""

from .demo import demo
from .examine import compare, inspect, solvers
from .restore import degrade, inpaint
from .terminal import new_app, run

app = new_app("Restore missing samples from Fourier magnitudes. Start with: phasecut demo")
for command in (demo, degrade, inpaint, inspect, compare, solvers):
    app.command()(command)


def main() -> None:
    """The console script."""
    run(app)
