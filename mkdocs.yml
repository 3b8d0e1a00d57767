site_name: tableval
site_description: Verification of seasonal and sub-seasonal forecasts
use_directory_urls: false  # so that the built pages also open from a disk
hooks: [docs/site/pages.py]
watch: [README.md, CONTRIBUTING.md, tutorials]

nav:
  - Home: README.md
  - Tutorials:
      - Overview: tutorials/README.md
      - tutorials/1-hindcast.md
      - tutorials/2-your-own-files.md
      - tutorials/3-forum-outlook.md
      - tutorials/4-weeks.md
      - tutorials/5-season.md
      - tutorials/6-costs.md
      - tutorials/7-triggers.md
  - How to:
      - docs/hindcast.md
      - docs/forum.md
      - docs/weeks.md
      - docs/season.md
      - docs/triggers.md
      - docs/upgrading.md
  - Look up:
      - docs/formats.md
      - docs/preparing.md
      - docs/tables.md
      - docs/scores.md
      - docs/methods.md
      - docs/uncertainty.md
      - docs/calibration.md
      - docs/report.md
      - docs/diagrams.md
      - docs/maps.md
      - docs/languages.md
      - docs/command-line.md
      - docs/performance.md
      - docs/from-seaval.md
      - datasets/README.md
  - Reference:  # docs/site/pages.py adds a page for each package
      - All functions: docs/reference.md
  - Development:
      - CONTRIBUTING.md
      - docs/architecture.md
      - benchmarks/README.md

theme:
  name: material
  font: false  # web fonts would need a network
  palette: {primary: blue grey}
  features: [content.code.copy, navigation.footer, search.highlight]
extra_css: [docs/site/style.css]

markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/site/runtime_docstrings.py]
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            separate_signature: true
            line_length: 88
            show_root_heading: true
            show_root_full_path: false
            show_source: false

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
