# `make docs` builds the manual into site/. It opens from local files, and fetches nothing from a network.
site_name: Workscape
use_directory_urls: false
strict: true
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false
  search_index_only: true
hooks:
  - docs/theme/local_search.py
extra_css:
  - theme/manual.css
extra_javascript:
  - theme/search.js
nav:
  - Start here: index.md
  - At the bench:
      - Tutorial: bench/tutorial.md
      - bench/files.md
      - bench/dashboard.md
      - bench/reporting.md
  - The analysis:
      - analysis/pulling.md
      - analysis/folding.md
      - analysis/hopping.md
      - analysis/landscapes.md
      - analysis/checks.md
  - Programs and instruments:
      - programs/notebooks.md
      - programs/instruments.md
      - programs/api.md
  - Running the service:
      - service/deployment.md
      - service/storage.md
      - service/performance.md
  - Reference:
      - reference/findings.md
      - reference/settings.md
      - reference/python.md
      - reference/glossary.md
      - reference/validation.md
      - reference/architecture.md
