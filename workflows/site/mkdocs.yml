# Built by workflows/docs. Web fonts, repo_url and the offline plugin would each load from another host.
site_name: weber-dask
docs_dir: ../../docs
site_dir: ../../output/site
use_directory_urls: false
hooks: [hooks.py]

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]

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
          paths: [../..]
          options:
            docstring_style: numpy
            # A docstring describes only those arguments that need it.
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Guides:
      - index.md
      - siting.md
      - clinics.md
      - problems.md
      - clustering.md
      - scaling.md
  - Reference:
      - reference/command.md
      - reference/api.md
      - reference/docstrings.md
      - reference/combinations.md
      - reference/inputs.md
      - reference/gis.md
      - reference/formats.md
      - reference/report.md
      - reference/running.md
      - reference/tables.md
      - Sites and goals:
          - reference/capacities.md
          - reference/costs.md
          - reference/coverage.md
          - reference/reach.md
          - reference/regions.md
          - reference/groups.md
          - reference/studies.md
          - reference/bound.md
      - Distances:
          - reference/units.md
          - reference/roads.md
          - reference/matrices.md
          - reference/angular.md
          - reference/gauges.md
  - Method:
      - method/index.md
      - method/nearest.md
      - method/siting.md
      - method/costs.md
      - method/bound.md
      - method/paper.md
      - architecture.md
  - Benchmarks:
      - benchmarks/performance.md
      - benchmarks/quality.md
      - benchmarks/scaling.md
      - benchmarks/networks.md
      - benchmarks/siting.md
      - benchmarks/coverage.md
      - benchmarks/reach.md
      - benchmarks/bound.md
      - benchmarks/gis.md
      - benchmarks/paper.md
  - changelog.md
