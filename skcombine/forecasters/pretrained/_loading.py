"""The loading of checked files into a Chronos pipeline, and a check of the loaded weights."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

from skcombine._core.runtime.warnings import filters_kept
from skcombine.forecasters.pretrained._files import CheckedFiles, get_network_class, summarize_names

if TYPE_CHECKING:
    from chronos import Chronos2Pipeline, Chronos3Pipeline, ChronosBoltPipeline
    from torch import Tensor
    from transformers import PreTrainedModel

    Pipeline: TypeAlias = ChronosBoltPipeline | Chronos2Pipeline | Chronos3Pipeline


def load_pipeline(name: str, files: CheckedFiles, device: str) -> Pipeline:
    """Return the pipeline, in 32 bits. transformers is given a config and tensors, so it opens no file itself."""
    import chronos
    import torch

    try:
        torch.empty(0, device=device)
    except (RuntimeError, AssertionError) as error:
        raise ValueError(f'device={device!r} cannot be used by this build of torch. Use "cpu". {error}') from error
    tensors = _read_tensors(name, files)
    with filters_kept:
        network = get_network_class(files.family).from_pretrained(
            None,
            config=files.config,
            state_dict=dict(tensors),
            dtype=torch.float32,
            device_map=device,
            use_kernels=False,  # By default, transformers may replace layers with code that it downloads.
        )
        _check_loaded(name, network, tensors)
        return getattr(chronos, files.family)(network)


def _read_tensors(name: str, files: CheckedFiles) -> dict[str, Tensor]:
    from safetensors import safe_open

    tensors: dict[str, Tensor] = {}
    for path, keys in files.tensors.items():
        with safe_open(path, framework="pt") as file:
            tensors |= {key: file.get_tensor(key) for key in keys}
    if spoiled := [key for key, tensor in tensors.items() if not tensor.isfinite().all()]:
        raise ValueError(
            f"The weights of {name!r} have NaN or infinite values, in the tensor {summarize_names(spoiled)}. The file "
            "is damaged, or the model's training diverged. Download it again, or use an earlier checkpoint."
        )
    return tensors


def _check_loaded(name: str, network: PreTrainedModel, tensors: dict[str, Tensor]) -> None:
    """Check that each of the network's weights has the values that are in the files."""
    loaded = network.state_dict(keep_vars=True)
    verified = {id(loaded[key]) for key, tensor in tensors.items() if loaded[key].equal(tensor.to(loaded[key]))}
    if wrong := [key for key, tensor in loaded.items() if id(tensor) not in verified]:
        raise ValueError(
            f"transformers did not load the tensor {summarize_names(wrong)} of {name!r} as it is in the files, so "
            "forecasts would be wrong. Upgrade transformers and chronos-forecasting together."
        )
