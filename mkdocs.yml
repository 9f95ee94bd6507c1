site_name: ecgtorch
site_description: Deep learning and shape analysis for ECGs, in PyTorch
copyright: Research software, not a medical device. MIT licence.
strict: true
# So that the built site also opens from a folder, without a server.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.indexes]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/docstring_links.py]
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, returns_multiple_items: false, returns_named_value: false}
            filters: ["!^_"]
            inherited_members: [columns, thresholds]
            heading_level: 1
            line_length: 76
            merge_init_into_class: true
            separate_signature: true
            show_labels: false
            show_root_heading: true
            show_source: false

nav:
  - Start: index.md
  - Read your own data: data.md
  - Train a network: training.md
  - Choose what a network learns: targets.md
  - Start from a baseline or an encoder: baselines.md
  - Compare models, and test them elsewhere: comparing.md
  - Use signal processing in your network: layers.md
  - Run and export models: inference.md
  - Run on a GPU: gpu.md
  - Read and share reports: reports.md
  - Analyse home recordings: home.md
  - Find beats and measure intervals: beats.md
  - Follow a long recording: monitoring.md
  - Use the methods of the five papers: methods.md
  - Compress recordings: compression.md
  - Choose a model:
      - models/index.md
      - diagnostic: models/diagnostic.md
      - statements: models/statements.md
      - encoder: models/encoder.md
      - arrhythmia: models/arrhythmia.md
      - rhythm: models/rhythm.md
      - ischemia-mlp: models/ischemia-mlp.md
      - ischemia-monitor: models/ischemia-monitor.md
      - css-screen: models/css-screen.md
      - css-published: models/css-published.md
      - shape-metric: models/shape-metric.md
      - detector: models/detector.md
      - delineator: models/delineator.md
      - beat-types: models/beat-types.md
      - The guard: models/guard.md
  - Check the speed: benchmarks.md
  - Change the code: architecture.md
  - API reference:
      - api/index.md
      - ecgtorch: api/ecgtorch.md
      - io: api/io.md
      - beats: api/beats.md
      - functional: api/functional.md
      - transforms: api/transforms.md
      - preprocessing: api/preprocessing.md
      - models: api/models.md
      - inference: api/inference.md
      - monitoring: api/monitoring.md
      - studies: api/studies.md
      - data: api/data.md
      - targets: api/targets.md
      - tasks: api/tasks.md
      - evaluation: api/evaluation.md
      - simulation: api/simulation.md
      - report: api/report.md
