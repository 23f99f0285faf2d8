"""Train DemandNet's weights from the simulator and a seed."""

from __future__ import annotations

import argparse
from dataclasses import fields
from pathlib import Path

from skcombine._training._trainer import Settings, train
from skcombine.forecasters.demandnet._versions import load_parameters, save_parameters


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m skcombine._training", description=__doc__)
    parser.add_argument("output", type=Path, help="the .npz file to write, which is rewritten as the training goes on")
    parser.add_argument("--start", type=Path, help="weights from which to run the second stage alone")
    for setting in fields(Settings):
        description = f"{setting.metadata['help']} (default: %(default)s)"
        parser.add_argument(
            f"--{setting.name.replace('_', '-')}", type=type(setting.default), default=setting.default, help=description
        )
    arguments = vars(parser.parse_args())
    output, start = arguments.pop("output"), arguments.pop("start")
    if min(value for name, value in arguments.items() if name != "seed") <= 0:
        parser.error("every setting but the seed must be positive.")
    if not output.parent.is_dir():
        parser.error(f"the folder {output.parent} does not exist. Create it first.")
    for parameters in train(Settings(**arguments), start and load_parameters(start)):
        save_parameters(parameters, output)


if __name__ == "__main__":
    main()
