site_name: pscausal
theme:
  name: readthedocs
  highlightjs: false
strict: true
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
            heading_level: 3
            inherited_members: true
            show_root_heading: true
            show_source: false
            show_bases: false
nav:
  - Start:
      - suitability.md
      - Quick start: index.md
      - jtpa.md
  - How to:
      - cli.md
      - learners.md
      - comparing.md
      - inference.md
      - summaries.md
      - binary.md
      - diagnostics.md
      - switching.md
      - crossover.md
      - competing.md
      - subgroups.md
      - benefit.md
      - missing.md
      - mrpstrata.md
      - troubleshooting.md
  - Explanation:
      - method.md
      - benchmarks.md
      - architecture.md
  - Reference:
      - api.md
      - files.md
      - report.md
