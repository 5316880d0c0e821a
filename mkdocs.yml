site_name: pivcore
strict: true
use_directory_urls: false  # so that site/index.html can be read straight from the disk
hooks: [docs/scripts/generated_pages.py]
exclude_docs: scripts/
watch: [pivcore, README.md, CONTRIBUTING.md]

theme:
  name: material
  font: false  # web fonts would need a network
  features: [navigation.sections, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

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
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

# The hook makes index.md and contributing.md from the files at the root, and adds the API reference.
nav:
  - Home: index.md
  - Using pivcore:
      - Tutorial: tutorial.md
      - Library: library.md
      - Glossary: glossary.md
      - Conventions: conventions.md
      - Settings: settings.md
      - Checks of the settings: checks.md
      - Batches: batch.md
      - Sequences and masks: sequences.md
      - Formats: formats.md
      - Derived quantities: analysis.md
      - Figures: plot.md
      - Viewer: viewer.md
      - Report: report.md
      - Upgrading: upgrading.md
  - Methods:
      - PIV: piv.md
      - Calibration: calibration.md
      - Stereo PIV: stereo.md
      - Blade: blade.md
      - Stitching: stitching.md
      - Loads: loads.md
      - Models: models.md
      - Rig: rig.md
      - Performance: performance.md
      - GPU: gpu.md
      - Test data: data.md
      - Bibliography: bibliography.md
  - Development:
      - Architecture: architecture.md
      - Contributing: contributing.md
