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
      - Quick start: index.md
      - suitability.md
      - jtpa.md
  - How many people?:
      - Size and power: planning.md
  - What is the effect among compliers?:
      - cli.md
      - report.md
      - summaries.md
      - switching.md
      - competing.md
      - binary.md
      - missing.md
  - How sure is it?:
      - inference.md
      - diagnostics.md
      - learners.md
      - comparing.md
  - Who benefits?:
      - subgroups.md
      - Each person's effect: benefit.md
  - What if nobody had switched?:
      - Crossover at progression: crossover.md
  - Reference:
      - api.md
      - files.md
      - troubleshooting.md
      - method.md
      - benchmarks.md
      - architecture.md
      - mrpstrata.md
