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
      - clustering.md
      - scaling.md
      - problems.md
  - Reference:
      - reference/command.md
      - reference/python.md
      - reference/inputs.md
      - reference/distances.md
      - reference/goals.md
      - reference/studies.md
      - reference/report.md
      - reference/formats.md
      - reference/limits.md
  - How it works:
      - method.md
      - accuracy.md
      - speed.md
      - paper.md
      - architecture.md
  - changelog.md
