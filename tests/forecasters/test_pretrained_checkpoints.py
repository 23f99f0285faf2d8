"""What is checked of a checkpoint, where it is looked for, and what that assumes of transformers and chronos."""

import json
import pickle
import shutil
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import demand, needs_torch
from tiny_checkpoints import DECILES, build

import skcombine as sk
from skcombine.forecasters.pretrained import _sources
from skcombine.forecasters.pretrained._checkpoint import Checkpoint

pytestmark = needs_torch
Y, NAME, COMMIT = demand(44), "models/chronos", "a" * 40
OUTPUT = "output_patch_embedding.output_layer.weight"
every_family = pytest.mark.parametrize("version", ["bolt", 2, 3])


@pytest.fixture(autouse=True)
def hub(monkeypatch):
    """Replace the hub with a mock, and fail a test in which a pickle of tensors is read or a kernel is fetched."""
    download, forbidden = mock.Mock(side_effect=OSError("mocked")), mock.Mock(side_effect=RuntimeError("forbidden"))
    monkeypatch.setattr("huggingface_hub.snapshot_download", download)
    monkeypatch.setattr("torch.load", forbidden)
    monkeypatch.setattr("transformers.integrations.hub_kernels.get_kernel_hub", forbidden, raising=False)
    forget_names()
    yield download
    forget_names()
    forbidden.assert_not_called()


def forget_names():
    """Leave this process knowing as little as a new one."""
    _sources.KNOWN_FOLDERS.clear()
    _sources._SNAPSHOTS.clear()
    _sources.download_nearest.cache_clear()


def edit_config(folder, **changes):
    path = Path(folder, "config.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def edit_tensors(folder, change):
    from safetensors.torch import load, save

    path = Path(folder, "model.safetensors")
    path.write_bytes(save(change(load(path.read_bytes())), {"format": "pt"}))


def forecast(folder):
    return sk.PretrainedForecaster(folder).fit(Y).predict_quantiles(3, alpha=DECILES)


def assert_refused(folder, message):
    with pytest.raises(ValueError, match=message):
        sk.PretrainedForecaster(folder).fit(Y)


# Sound checkpoints


@every_family
@pytest.mark.parametrize("form", ["one file", "shards", "16 bits", "another name"])
def test_a_sound_checkpoint_forecasts_as_its_makers_load_it(version, form, tmp_path):
    import torch
    from chronos import BaseChronosPipeline

    build(tmp_path, version, **({"max_shard_size": "4KB"} if form == "shards" else {}))
    assert (len(list(tmp_path.glob("*.safetensors"))) > 1) == (form == "shards")
    if form == "16 bits":
        edit_tensors(tmp_path, lambda tensors: {key: tensor.bfloat16() for key, tensor in tensors.items()})
    if form == "another name":
        (tmp_path / "model.safetensors").rename(tmp_path / "best.safetensors")
        edit_config(tmp_path, transformers_weights="best.safetensors", attn_implementation="eager")
    pipeline = BaseChronosPipeline.from_pretrained(tmp_path, dtype=torch.float32, use_kernels=False)
    theirs = pipeline.predict([torch.tensor(Y.to_numpy(np.float32))], 3)[0].numpy().reshape(9, 3).T
    assert_allclose(forecast(tmp_path), np.maximum(np.sort(theirs), 0), rtol=1e-5)


@every_family
def test_transformers_is_given_no_folder_no_foreign_setting_and_no_leave_to_fetch_kernels(version, tmp_path):
    import torch

    plain = forecast(build(tmp_path / "plain", version))
    folder = build(tmp_path / "edited", version)
    foreign = dict.fromkeys(["_attn_implementation_internal", "experts_implementation", "a_later_setting"], "made/up")
    edit_config(folder, architectures=["Other"], fusion_config={"made_up": True}, **foreign)
    state = torch.get_rng_state()
    network = Checkpoint.find(folder).load("cpu").pipeline.model
    assert torch.get_rng_state().equal(state)  # No weight was drawn at random.
    assert "made" not in repr(vars(network.config))
    assert folder not in repr(vars(network.config))
    assert not network.use_kernels
    assert not network.training
    assert_array_equal(forecast(folder), plain)


def test_the_embedding_model_of_a_text_checkpoint_is_not_fetched(tmp_path):
    import chronos

    config = chronos.Chronos3Config.from_pretrained(build(tmp_path, 3))
    config.text_config = {"embed_dim": 8, "embedding_model_id": "made/up"}
    config.text_config |= {"max_series_tokens": 4, "max_position_row_tokens": 4}
    chronos.Chronos3Model(config).save_pretrained(tmp_path)
    with mock.patch("chronos.chronos3.pipeline.Chronos3TextEncoder._load") as load:
        assert np.isfinite(forecast(tmp_path)).all(axis=None)
    load.assert_not_called()


# Spoiled checkpoints


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"attn_implementation": "kernels-community/made-up"}, "can download and run code"),
        ({"attn_implementation": {"": "made/up"}}, "can download and run code"),
        ({"attn_implementation": "flash_attention_2"}, "can download and run code"),
        ({"quantization_config": {"quant_method": "fp8"}}, "has a quantization_config"),
        ({"configuration_files": ["config.4.0.0.json"]}, "defers to other configuration_files"),
        ({"transformers_weights": "adapter_model.bin"}, "points to 'adapter_model.bin'.*Only safetensors"),
        ({"transformers_weights": "../model.safetensors"}, "in the model's own folder"),
        ({"chronos_pipeline_class": ["Chronos2Pipeline"]}, "is not a Chronos-Bolt"),
        ({"chronos_config": None}, "positive whole context_length"),
        ({"chronos_config": {"context_length": 64, "quantiles": [0.9, 0.5]}}, "increasing quantiles"),
        ({"d_model": "wide"}, "does not describe a network"),
        ({"num_layers": 2}, "lacks the tensor 'encoder.block.1"),
        ({"d_ff": 8}, r"has the shape \(16, 16\) instead of"),
    ],
)
def test_a_spoiled_config_is_refused_at_fit(changes, message, tmp_path):
    edit_config(build(tmp_path, 3), **changes)
    assert_refused(tmp_path, message)


@every_family
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda tensors: {f"net.{key}": one for key, one in tensors.items()}, "lacks the tensor.*no place for.*'net"),
        (lambda tensors: {key: one for key, one in tensors.items() if key != OUTPUT}, f"lacks the tensor '{OUTPUT}'"),
        (lambda tensors: tensors | {"lora_A": tensors[OUTPUT].clone()}, "no place for the tensor 'lora_A'"),
        (lambda tensors: tensors | {OUTPUT: tensors[OUTPUT].char()}, "has the type I8"),
    ],
)
def test_tensors_that_do_not_match_are_refused_at_fit(version, change, message, tmp_path):
    edit_tensors(build(tmp_path, version), change)
    assert_refused(tmp_path, message)
    with pytest.raises(ValueError, match=message):
        sk.AutoCombiner(pretrained=tmp_path).fit(Y)


@pytest.mark.parametrize(
    ("shard", "message"),
    [
        ("adapter_model.bin", "Only safetensors"),
        ("../elsewhere.safetensors", "own folder"),
        ("absent.safetensors", "lacks the file 'absent.safetensors'"),
        ("copy.safetensors", "in more than one file"),
        (None, "points to None"),
    ],
)
def test_a_spoiled_index_is_refused_at_fit(shard, message, tmp_path):
    path = Path(build(tmp_path, 2, max_shard_size="4KB"), "model.safetensors.index.json")
    index = json.loads(path.read_text())
    shutil.copy(tmp_path / index["weight_map"][OUTPUT], tmp_path / "copy.safetensors")
    path.write_text(json.dumps({"weight_map": index["weight_map"] | {"another": shard}}))
    assert_refused(tmp_path, message)


@pytest.mark.parametrize(
    ("file", "spoil", "message"),
    [
        ("model.safetensors", lambda data: data[:-100], "cut short"),
        ("model.safetensors", lambda data: b"version 1\noid sha256:00\nsize 9\n", "Git LFS"),
        ("config.json", lambda data: data[:-100], "no readable config.json"),
        ("config.json", lambda data: b"[]", "does not hold a JSON object"),
    ],
)
def test_a_damaged_file_is_refused_at_fit(file, spoil, message, tmp_path):
    path = Path(build(tmp_path, 2), file)
    path.write_bytes(spoil(path.read_bytes()))
    assert_refused(tmp_path, message)


def test_files_that_were_spoiled_after_the_fit_are_checked_again(tmp_path):
    model = sk.PretrainedForecaster(build(tmp_path, 3)).fit(Y)
    edit_config(tmp_path, attn_implementation="made/up")
    with pytest.raises(ValueError, match="can download and run code"):
        model.predict(2)


def test_weights_that_are_not_finite_are_refused(tmp_path):
    edit_tensors(build(tmp_path, 2), lambda tensors: tensors | {OUTPUT: tensors[OUTPUT] / 0})
    with pytest.raises(ValueError, match=f"NaN or infinite values, in the tensor '{OUTPUT}'"):
        forecast(tmp_path)


def test_a_tensor_that_transformers_fills_at_random_is_noticed(tmp_path, monkeypatch):
    from chronos.chronos_bolt import ChronosBoltModelForForecasting as Bolt

    load = Bolt.from_pretrained

    def lose_a_tensor(*arguments, state_dict, **options):
        del state_dict[OUTPUT]
        return load(*arguments, state_dict=state_dict, **options)

    monkeypatch.setattr(Bolt, "from_pretrained", lose_a_tensor)
    with pytest.raises(ValueError, match=f"did not load the tensor '{OUTPUT}' of"):
        forecast(build(tmp_path, "bolt"))


# Folders and the hub


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Work in a folder that has a model under NAME, beside an empty folder named "elsewhere"."""
    build(tmp_path / "project" / NAME, 2)
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "project")
    return tmp_path / "project"


def load_in(folder, saved, monkeypatch):
    forget_names()
    monkeypatch.chdir(folder)
    return pickle.loads(saved)


@pytest.mark.parametrize(
    "model",
    [
        sk.PretrainedForecaster(NAME),
        sk.PretrainedForecaster(Path(NAME)),
        sk.Combiner([("chronos", sk.PretrainedForecaster(NAME)), ("walk", sk.RandomWalkForecaster())]),
        pytest.param(sk.AutoCombiner(pretrained=NAME), marks=pytest.mark.slow),
    ],
    ids=["string", "path", "Combiner", "AutoCombiner"],
)
def test_a_saved_model_forecasts_and_updates_from_another_directory(model, project, hub, monkeypatch):
    model = model.clone().fit(Y[:40], fh=2)
    saved, before, after = pickle.dumps(model), model.predict(), model.update(Y[40:]).predict()
    loaded = load_in(project.with_name("elsewhere"), saved, monkeypatch)
    assert_array_equal(loaded.predict(), before)
    assert_array_equal(loaded.update(Y[40:]).predict(), after)
    hub.assert_not_called()


@pytest.mark.filterwarnings("error:.*was at revision")
def test_a_saved_model_prefers_the_folder_whose_files_are_unchanged(project, monkeypatch):
    model = sk.PretrainedForecaster(NAME).fit(Y)
    saved, expected = pickle.dumps(model), model.predict(2)
    build(project.with_name("elsewhere") / NAME, 2, seed=1)
    assert_array_equal(load_in(project.with_name("elsewhere"), saved, monkeypatch).predict(2), expected)
    moved = project.rename(project.with_name("moved"))
    assert_array_equal(load_in(moved, saved, monkeypatch).predict(2), expected)
    build(project / NAME, 2, seed=1)
    assert_array_equal(load_in(moved, saved, monkeypatch).predict(2), expected)


def test_a_lost_folder_is_an_error_and_is_not_sought_on_the_hub(project, hub, monkeypatch):
    saved = pickle.dumps(sk.PretrainedForecaster(NAME).fit(Y[:40]))
    shutil.rmtree(project / NAME)
    model = load_in(project.with_name("elsewhere"), saved, monkeypatch)
    for action in (lambda: model.predict(2), lambda: model.update(Y[40:]), lambda: model.clone().fit(Y)):
        with pytest.raises(FileNotFoundError, match="was a local folder, but there is no folder at .*project"):
            action()
    with pytest.raises(FileNotFoundError, match="neither a folder nor a name on the hub"):
        sk.PretrainedForecaster(Path("models/misspelt")).fit(Y)
    hub.assert_not_called()


def test_a_model_from_the_hub_is_not_replaced_by_a_folder_of_its_name(project, hub, monkeypatch):
    hub.side_effect, hub.return_value = None, build(project.with_name(COMMIT), 2, seed=1)
    monkeypatch.chdir(project.with_name("elsewhere"))
    model = sk.PretrainedForecaster(NAME).fit(Y)
    assert model.revision_ == COMMIT
    assert_array_equal(
        load_in(project, pickle.dumps(model), monkeypatch).predict(3), forecast(hub.return_value)[0, 0.5]
    )
    assert [call.kwargs["revision"] for call in hub.call_args_list] == [None, COMMIT]


def test_the_hub_is_asked_for_no_code_and_no_pickle(hub):
    from huggingface_hub.utils import filter_repo_objects

    with pytest.raises(OSError, match="could not be downloaded"):
        sk.PretrainedForecaster("made/up").fit(Y)
    wanted = ["config.json", "model.safetensors", "model-00001-of-00002.safetensors", "model.safetensors.index.json"]
    offered = [*wanted, "pytorch_model.bin", "adapter_model.bin", "modeling.py", "config.json.py"]
    assert list(filter_repo_objects(offered, allow_patterns=hub.call_args.kwargs["allow_patterns"])) == wanted


def test_an_older_model_that_recorded_no_folder_accepts_only_its_own_revision_from_the_hub(project, hub, monkeypatch):
    older = replace(Checkpoint.find(NAME), folder=None)
    assert older.load("cpu").revision == older.revision
    monkeypatch.chdir(project.with_name("elsewhere"))
    with pytest.raises(OSError, match="nor a folder in .*elsewhere"):
        older.load("cpu")
    assert [call.kwargs["revision"] for call in hub.call_args_list] == [older.revision]
