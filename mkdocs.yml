site_name: pivcore
strict: true
use_directory_urls: false  # so that site/index.html can be read straight from the disk
hooks: [docs/scripts/generated_pages.py]
extra_css: [style.css]
exclude_docs: scripts/
watch: [pivcore, README.md, CONTRIBUTING.md]

theme:
  name: material
  font: false  # web fonts would need a network
  features: [navigation.tabs, navigation.footer, content.code.copy]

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

# The hook makes index.md and contributing.md from the files at the root, and adds the reference.
nav:
  - Home: index.md
  - Getting started:
      - start/first-force.md
      - start/campaign.md
      - start/planning.md
      - start/from-other-programs.md
      - start/glossary.md
      - conventions.md
  - How to:
      - howto/images.md
      - howto/image-formats.md
      - howto/calibrate.md
      - howto/stereo.md
      - howto/batches.md
      - howto/gpu.md
      - howto/vector-files.md
      - howto/series.md
      - howto/forces.md
      - howto/stitch.md
      - howto/campaign.md
      - howto/films.md
      - howto/checks.md
      - howto/models.md
      - howto/rig.md
      - howto/viewer.md
      - howto/plot.md
      - howto/report.md
      - howto/python.md
  - Methods:
      - methods/piv.md
      - methods/gpu.md
      - methods/calibration.md
      - methods/blade.md
      - methods/checks.md
      - methods/stitching.md
      - methods/loads.md
      - methods/analysis.md
      - methods/vortices.md
      - methods/models.md
      - bibliography.md
  - Validation:
      - validation/piv.md
      - validation/calibration.md
      - validation/forces.md
      - validation/campaigns.md
      - validation/processing.md
      - validation/gpu.md
      - validation/models.md
      - data.md
  - Project:
      - upgrading.md
      - architecture.md
      - contributing.md
