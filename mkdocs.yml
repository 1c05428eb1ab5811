# Paths count from the repository's top folder: see docs/site/hooks.py.
site_name: bayesrepair
site_description: Bayesian inference and prediction for repairable systems
use_directory_urls: false
hooks: [docs/site/hooks.py]
extra_css: [docs/site/style.css]
watch: [README.md, CONTRIBUTING.md, case_studies, bayesrepair]

theme:
  name: material
  font: false
  palette: {primary: blue grey, accent: blue}
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - attr_list
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            extensions: [docs/site/defaults.py]
            filters: ["!^_", "!^internal$"]
            merge_init_into_class: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            separate_signature: true

nav:
  - Home: README.md
  - Start:
      - docs/installing.md
      - docs/getting-started.md
      - docs/other-tools.md
      - docs/terms.md
  - Tutorials:
      - Field failure data: docs/tutorials/field-data.md
      - Screening by burn-in: docs/tutorials/burn-in.md
      - A report for a manager: docs/tutorials/report.md
  - Your data:
      - docs/logs/input.md
      - docs/logs/layouts.md
      - docs/logs/counts.md
  - Models:
      - docs/models/choosing.md
      - docs/models/rate-terms.md
      - docs/models/priors.md
      - docs/models/fitting.md
      - docs/models/checks.md
      - docs/jobs/many-groups.md
      - docs/models/pymc.md
  - Answers:
      - docs/jobs/why-units-fail.md
      - docs/jobs/forecast.md
      - docs/jobs/costs.md
      - docs/jobs/replacement.md
      - docs/jobs/spares.md
      - docs/jobs/burn-in.md
      - docs/jobs/report.md
  - Reference:
      - docs/commands.md
      - Python API:
          - Overview: docs/api.md
          - docs/api/data.md
          - docs/api/models.md
          - docs/api/priors.md
          - docs/api/fitting.md
          - docs/api/prediction.md
          - docs/api/decisions.md
          - docs/api/checks.md
          - docs/api/reports.md
      - docs/method/mathematics.md
      - docs/upgrading.md
  - Evidence:
      - docs/validation.md
      - docs/speed.md
      - Case studies:
          - Overview: case_studies/README.md
          - case_studies/field_data.md
          - case_studies/burn_in.md
          - case_studies/papers.md
      - Data sets: data/README.md
  - Developing:
      - CONTRIBUTING.md
      - docs/architecture.md
