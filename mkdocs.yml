site_name: fuzzyasr
site_description: Speech recognition with fuzzy methods
use_directory_urls: false  # so that the built pages also open from disk

theme:
  name: material
  font: false  # the theme's fonts would be fetched from the network
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/docs_extension.py]
            allow_inspection: false  # read the source, and never import torch
            docstring_style: google
            filters:
              - "!^_"
              - "^__call__$"
              # Members that only the package's own search and EM call.
              - "!^(joining|empty|join|close|of_terms|extra_repr|corners|loosening)$"
              - "!^(form|values_per_frame|log_components|arguments|relations|cues|costs)$"
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false

nav:
  - Overview: index.md
  - tutorial.md
  - Main jobs:
      - how-to/compare.md
      - how-to/own-corpus.md
      - how-to/pretrained.md
      - how-to/align.md
      - how-to/posteriors.md
  - How-to guides:
      - how-to/transcribe.md
      - how-to/confidence.md
      - how-to/pronunciation-scores.md
      - how-to/language-model.md
      - how-to/pronunciations.md
      - how-to/faulty-transcripts.md
      - how-to/augmentation.md
      - how-to/librispeech.md
      - how-to/fine-tuning.md
      - how-to/long-runs.md
      - how-to/gpu.md
      - how-to/own-parts.md
      - how-to/lightning.md
  - Methods:
      - methods/fuzzy-em.md
      - methods/chain.md
      - methods/operators.md
      - methods/search.md
      - methods/segments.md
      - methods/knowledge.md
      - methods/alignment.md
  - Measurements:
      - results.md
      - small-vocabularies.md
      - speed.md
  - Reference:
      - reference/commands.md
      - reference/config.md
      - reference/scores.md
      - reference/corpora.md
      - reference/file-formats.md
      - reference/checkpoints.md
      - reference/architecture.md
      - glossary.md
      - papers.md
  - Python API:
      - reference/api/recognizer.md
      - reference/api/fuzzy.md
      - reference/api/hmm.md
      - reference/api/search.md
      - reference/api/knowledge.md
      - reference/api/models.md
      - reference/api/training.md
      - reference/api/data.md
      - reference/api/metrics.md
