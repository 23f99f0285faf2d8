site_name: skcombine
site_description: Demand forecasting and forecast combination for sktime
site_dir: build/site
use_directory_urls: false  # so that the built pages also open from a folder
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: _tools/
hooks: [docs/_tools/site_hooks.py]

theme:
  name: material
  font: false
  palette: {primary: blue grey}
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, toc.follow]
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            # "y, X : as in fit" describes several parameters at once, and the signatures have the types.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            extensions: [docs/_tools/docstrings.py]
            filters: ["!^_", "!^get_test_params$"]
            members_order: [__all__, source]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Home:
      - skcombine: index.md
      - install.md
      - migrating.md
      - changelog.md
  - Tutorials:
      - tutorials/1-first-forecast.md
      - tutorials/2-load-with-weather.md
      - tutorials/3-order-quantities.md
      - tutorials/4-weekly-run.md
  - Guides:
      - Your data: [command.md, tables.md, dirty-data.md, input.md, simulated-demand.md]
      - Kinds of demand: [sales.md, load.md, many-series.md, hierarchies.md]
      - Models: [choosing.md, demandnet.md, pretrained.md]
      - Results: [evaluation.md, intervals.md, paths.md, overrides.md, reports.md]
      - In production: [online.md, production.md, sktime.md, warnings.md, speed.md]
  - Methods:
      - methods/auto-combiner.md
      - methods/intervals.md
      - methods/panel-members.md
      - methods/load.md
      - methods/outliers.md
      - Papers:
          - Shanghai's electricity: papers/shanghai.md
          - Shanxi's machinery: papers/shanxi.md
          - Gas load: papers/gas.md
          - Singapore's load: papers/singapore.md
          - Grey models and a VAR: papers/grey-var.md
  - Benchmarks: benchmarks.md
  - Reference:
      - api.md
      - reference/combiners.md
      - reference/forecasters.md
      - reference/methods.md
      - reference/preparation.md
      - reference/weighting.md
      - reference/evaluation.md
      - reference/diagnostics.md
      - reference/plotting.md
      - reference/exceptions.md
      - reference/other.md
  - Glossary: glossary.md
  - Contributing: [contributing.md, extending.md]
