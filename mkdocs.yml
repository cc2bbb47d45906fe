site_name: mapie-mopi
site_description: Conformal prediction for MAPIE that covers every group evenly
# The site then opens from disk, with no server.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, toc.integrate]

extra_css: [style.css]
hooks: [docs/hooks/generate.py]
exclude_docs: hooks/
not_in_nav: |
  gallery/*
  benchmark-suite.md
  results/*

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Guide:
      - tutorial.md
      - choosing.md
      - alternatives.md
      - guarantees.md
      - masked.md
      - burden.md
      - intervals.md
      - classification.md
      - regions.md
      - audit.md
      - explaining.md
      - selection.md
      - gallery.md
  - In practice:
      - compatibility.md
      - inputs.md
      - service.md
      - saving.md
      - scaling.md
  - Reference:
      - api.md
      - benchmarks.md
      - method.md
      - architecture.md
      - credits.md
      - changelog.md

markdown_extensions:
  - md_in_html
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
