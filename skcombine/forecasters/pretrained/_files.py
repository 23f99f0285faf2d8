"""Checks of a checkpoint's files, which come before any of its weights are loaded.

transformers obeys the folder that it is given. A config can make it download code (``attn_implementation``), and a
config or an index can make it read a pickle, whatever ``use_safetensors`` and ``trust_remote_code`` say. It fills
missing tensors at random, and for Chronos-Bolt's input and output layers it does not even report that. So transformers
is never given the folder. This module reads the files, and keeps only the settings that describe the network.
"""

from __future__ import annotations

import inspect
import json
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from skcombine._core.runtime.warnings import filters_kept

if TYPE_CHECKING:
    from transformers import PretrainedConfig, PreTrainedModel

Json = dict[str, object]
Shape = tuple[int, ...]

BOLT, CHRONOS_2, CHRONOS_3 = "ChronosBoltPipeline", "Chronos2Pipeline", "Chronos3Pipeline"
WEIGHTS, INDEX = "model.safetensors", "model.safetensors.index.json"
# The networks read these settings, although not every config class declares them as arguments of its own.
_UNDECLARED_SETTINGS = {
    *("chronos_config", "chronos_pipeline_class", "attn_implementation", "dense_act_fn", "is_gated_act"),
    *("decoder_start_token_id", "pad_token_id", "reg_token_id"),
}
_BUILT_IN_ATTENTION = (None, "eager", "sdpa")
_FLOAT_TYPES = ("F16", "BF16", "F32", "F64")  # These are safetensors' names for the floating-point types.
_LEFT_OVER_FROM_T5 = "lm_head.weight"  # The makers of Chronos-Bolt allow this tensor, and do not use it.
_SAVE_AGAIN = "If you trust it, load it with its makers' package and save it with save_pretrained."
_COPY_AGAIN = "Download or copy the whole model again."


@dataclass(frozen=True)
class CheckedFiles:
    """The contents of a folder that has passed the checks."""

    family: str  # This is the name of the pipeline's class in the chronos package.
    config: PretrainedConfig
    tensors: dict[Path, list[str]]  # For each file, this lists the tensors that the network takes from it.


def check_files(name: str, folder: Path) -> CheckedFiles:
    """Check the config, and the names, shapes and types of the tensors. Error messages call the folder ``name``."""
    import torch

    settings = _read_json(name, folder / "config.json", "Pass the folder that holds the model's config.json.")
    family = settings.get("chronos_pipeline_class")
    if not isinstance(family, str) or family not in (BOLT, CHRONOS_2, CHRONOS_3):
        raise ValueError(
            f"{name!r} is not a Chronos-Bolt, Chronos-2 or Chronos-3 model. Name one of those, or add sktime's "
            "forecaster for it to AutoCombiner's extra_forecasters."
        )
    _refuse_instructions(name, settings)
    _check_forecasting_settings(name, settings.get("chronos_config"))
    files, network_class = _list_weight_files(name, folder, settings), get_network_class(family)
    try:
        config = _build_config(network_class, settings)
        with filters_kept, torch.device("meta"):  # On this device, tensors have shapes but take no memory.
            network = network_class(_build_config(network_class, settings))
    except Exception as error:  # The chronos package's constructors raise errors of many kinds.
        raise ValueError(
            f"The config.json of {name!r} does not describe a network that the installed chronos-forecasting can "
            f"build. Restore that file, or upgrade the package. {type(error).__name__}: {error}"
        ) from error
    return CheckedFiles(family, config, _match_tensors(name, files, network))


def get_network_class(family: str) -> type[PreTrainedModel]:
    from chronos import Chronos2Model, Chronos3Model
    from chronos.chronos_bolt import ChronosBoltModelForForecasting

    return {BOLT: ChronosBoltModelForForecasting, CHRONOS_2: Chronos2Model, CHRONOS_3: Chronos3Model}[family]


def summarize_names(names: Iterable[str]) -> str:
    first, *others = sorted(names)
    return f"{first!r} and {len(others)} more" if others else repr(first)


def _read_json(name: str, path: Path, remedy: str) -> Json:
    problem = f"{name!r} has no readable {path.name}. {remedy}"
    try:
        contents = json.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise ValueError(f"{problem} {type(error).__name__}: {error}") from error
    if not isinstance(contents, dict):
        raise ValueError(f"{problem} The file does not hold a JSON object.")
    return contents


def _refuse_instructions(name: str, settings: Json) -> None:
    """Refuse the settings that ask for other code or other files. To ignore them could change the forecasts."""
    if (attention := settings.get("attn_implementation")) not in _BUILT_IN_ATTENTION:
        raise ValueError(
            f"The config.json of {name!r} sets attn_implementation to {attention!r}, which can download and run "
            'code. Remove that setting, or change it to "sdpa" or "eager".'
        )
    if settings.get("quantization_config"):
        raise ValueError(
            f"The config.json of {name!r} has a quantization_config. Quantized weights need code from elsewhere, so "
            "they are not loaded. Use the model as it was before it was quantized."
        )
    if settings.get("configuration_files"):
        raise ValueError(
            f"The config.json of {name!r} defers to other configuration_files, which are not read. {_SAVE_AGAIN}"
        )


def _check_forecasting_settings(name: str, settings: object) -> None:
    """Check the quantile levels and the length of the context, on which our own calculations rely."""
    given = settings if isinstance(settings, dict) else {}
    length, levels = given.get("context_length"), given.get("quantiles")
    if not isinstance(length, int) or length < 1:
        raise ValueError(
            f"The config.json of {name!r} needs a positive whole context_length in its chronos_config, but has "
            f"{length!r}. Restore that file."
        )
    if not (
        isinstance(levels, list)
        and len(levels) > 1
        and all(isinstance(level, float) for level in levels)
        and all(low < high for low, high in pairwise([0.0, *levels, 1.0]))
    ):
        raise ValueError(
            f"The config.json of {name!r} needs two or more increasing quantiles between 0 and 1 in its "
            f"chronos_config, but has {levels!r}. Restore that file."
        )


def _build_config(network_class: type[PreTrainedModel], settings: Json) -> PretrainedConfig:
    """Return a config with the network's own settings, and none of those that steer transformers."""
    from transformers import PretrainedConfig

    config_class = network_class.config_class
    assert config_class is not None
    own, general = (set(inspect.signature(cls.__init__).parameters) for cls in (config_class, PretrainedConfig))
    allowed = (own - general) | _UNDECLARED_SETTINGS
    return config_class.from_dict({key: value for key, value in settings.items() if key in allowed})


def _list_weight_files(name: str, folder: Path, settings: Json) -> list[Path]:
    """Return the files that hold the weights, which are chosen in the same order as transformers chooses them."""
    entry = settings.get("transformers_weights") or next(
        (file for file in (WEIGHTS, INDEX) if (folder / file).is_file()), None
    )
    if entry is None or (folder / "adapter_config.json").exists():
        raise ValueError(
            f"{name!r} does not hold whole weights as safetensors, the only format that is loaded, since a pickle can "
            f"run code. It needs {WEIGHTS} or {INDEX}, and must not be an adapter. {_SAVE_AGAIN}"
        )
    if not str(entry).endswith(".safetensors.index.json"):
        return [_resolve_file(name, folder, entry, ".safetensors")]
    index = _resolve_file(name, folder, entry, ".safetensors.index.json")
    shards = _read_json(name, index, _COPY_AGAIN).get("weight_map")
    if not isinstance(shards, dict) or not shards:
        raise ValueError(f"The {index.name} of {name!r} has no weight_map. {_COPY_AGAIN}")
    return sorted({_resolve_file(name, folder, shard, ".safetensors") for shard in shards.values()})


def _resolve_file(name: str, folder: Path, file: object, suffix: str) -> Path:
    # The name is checked and a link's target is not, since the hub's cache is made of links to another folder.
    if not isinstance(file, str) or not file.endswith(suffix) or Path(file).name != file:
        raise ValueError(
            f"{name!r} points to {file!r} for its weights. Only safetensors in the model's own folder are loaded, "
            f"since a pickle can run code. {_SAVE_AGAIN}"
        )
    if not (folder / file).is_file():
        raise ValueError(f"{name!r} lacks the file {file!r}, which holds some of its weights. {_COPY_AGAIN}")
    return folder / file


def _read_header(name: str, path: Path) -> dict[str, tuple[Shape, str]]:
    """Return the shape and the type of each tensor in a file, without reading the values."""
    from safetensors import SafetensorError, safe_open

    try:
        with safe_open(path, framework="pt") as file:
            slices = {key: file.get_slice(key) for key in list(file.keys())}
            return {key: (tuple(part.get_shape()), part.get_dtype()) for key, part in slices.items()}
    except (SafetensorError, OSError) as error:
        raise ValueError(
            f"The file {path.name!r} of {name!r} is not readable as safetensors. It may have been cut short, or "
            f"cloned without Git LFS. {_COPY_AGAIN} {type(error).__name__}: {error}"
        ) from error


def _match_tensors(name: str, files: list[Path], network: PreTrainedModel) -> dict[Path, list[str]]:
    """Check that the files hold exactly the network's tensors, and return the names to read from each file."""
    wanted, headers = network.state_dict(keep_vars=True), {path: _read_header(name, path) for path in files}
    found: dict[str, tuple[Shape, str]] = {}
    for header in headers.values():
        if repeated := found.keys() & header.keys():
            raise ValueError(f"{name!r} holds {summarize_names(repeated)} in more than one file. {_COPY_AGAIN}")
        found |= header
    # Tied weights are one tensor under several names, and a file needs only one of those names.
    supplied = {id(wanted[key]) for key in found if key in wanted}
    missing = [key for key, tensor in wanted.items() if id(tensor) not in supplied]
    # The network computes some buffers itself, and older checkpoints hold copies of them.
    unused = found.keys() - wanted.keys() - dict(network.named_buffers()).keys() - {_LEFT_OVER_FROM_T5}
    problems = [f"it lacks the tensor {summarize_names(missing)}"] if missing else []
    if unused:
        problems.append(f"the network has no place for the tensor {summarize_names(unused)}")
    for key in sorted(found.keys() & wanted.keys()):
        (shape, number_type), expected = found[key], tuple(wanted[key].shape)
        if shape != expected:
            problems.append(f"the tensor {key!r} has the shape {shape} instead of {expected}")
            break
        if wanted[key].is_floating_point() and number_type not in _FLOAT_TYPES:
            problems.append(f"the tensor {key!r} has the type {number_type} instead of 16, 32 or 64-bit floats")
            break
    if problems:
        raise ValueError(
            f"The weights of {name!r} do not match its config.json: {'; '.join(problems)}. {_COPY_AGAIN} If you "
            "trained it, call save_pretrained on the Chronos model itself, and not on a wrapper around it."
        )
    return {path: [key for key in header if key in wanted] for path, header in headers.items()}
