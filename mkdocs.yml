site_name: superops
theme:
  name: material
  font: false
nav:
  - index.md
  - guide.md
  - fitting.md
  - conventions.md
  - plots.md
  - files.md
  - peers.md
  - methods.md
  - performance.md
  - paper.md
  - architecture.md
  - API reference:
      - api/forms.md
      - api/functions.md
      - api/tomography.md
      - api/catalog.md
      - api/plot.md
      - api/interop.md
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
            filters: ["!^_", "^__call__$"]
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
