"""Tiny Chronos checkpoints with random weights, saved by their makers' own code."""

DECILES = [n / 10 for n in range(1, 10)]


def build(folder, version, seed=0, **saving):
    """Save a model that reads 64 rows, and return its folder. ``version`` is "bolt", 2 or 3."""
    import chronos
    import torch
    from transformers import T5Config

    torch.manual_seed(seed)
    settings = {"context_length": 64, "quantiles": DECILES, "use_reg_token": True}
    settings |= {"input_patch_size": 8, "input_patch_stride": 8}
    settings |= {"prediction_length": 32} if version == "bolt" else {"output_patch_size": 8, "max_output_patches": 4}
    shape = {"d_model": 16, "d_kv": 4, "d_ff": 16, "num_layers": 1, "num_heads": 2, "chronos_config": settings}
    if version == "bolt":
        config = T5Config(chronos_pipeline_class="ChronosBoltPipeline", decoder_start_token_id=0, **shape)
        config.initializer_factor = 0.05
        model = chronos.chronos_bolt.ChronosBoltModelForForecasting(config)
    elif version == 2:
        config = chronos.chronos2.Chronos2CoreConfig(chronos_pipeline_class="Chronos2Pipeline", **shape)
        model = chronos.Chronos2Model(config)
    else:
        model = chronos.Chronos3Model(chronos.Chronos3Config(**shape))
    model.save_pretrained(folder, **saving)
    return str(folder)
